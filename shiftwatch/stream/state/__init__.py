"""What is kept between rows and between runs."""
