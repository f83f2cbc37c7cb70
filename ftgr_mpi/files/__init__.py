"""Reading what people have, and writing what they can use."""
