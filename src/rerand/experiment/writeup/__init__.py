"""What a paper says of a trial: who was in it, what they were like, the effects and the methods."""
