"""How soon each order of the queue gathers the rank, replayed on stored graphs."""
