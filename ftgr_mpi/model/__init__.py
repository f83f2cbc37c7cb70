"""What a protocol offers the rest of the package, and all that it gets in return."""
