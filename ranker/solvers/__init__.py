"""PageRank from scratch and incrementally, with error bounds."""
