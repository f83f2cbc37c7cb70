"""Testing the paper's claims on the specification: exhaustively, and by sampling."""
