"""Users' files, read as people save them. What is ambiguous gets a question, never a guess."""
