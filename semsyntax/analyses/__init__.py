"""Work made of many fits, or of statistics of its own."""
