"""What the tests share: inputs built without the code under test, and real processes."""
