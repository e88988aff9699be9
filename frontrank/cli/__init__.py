"""The command line. It presents what the queries and the engine return."""
