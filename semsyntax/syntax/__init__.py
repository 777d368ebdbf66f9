"""Text to IR and back. Imports Lark and nothing numeric."""
