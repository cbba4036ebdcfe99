"""One cell of text as a number or a time, in the forms that people and programs write."""
