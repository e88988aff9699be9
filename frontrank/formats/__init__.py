"""Reading the files that people give us, and writing those that they ask for."""
