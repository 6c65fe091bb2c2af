"""The toolkit for one real experiment: the public API."""
