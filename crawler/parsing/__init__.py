"""Reading a body: HTML and documents, in a process of their own."""
