"""The work of each rule, as a `run` function. A module apiece keeps an edit to one from rerunning the others."""
