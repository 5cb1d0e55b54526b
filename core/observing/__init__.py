"""What is seen of the truth: operators, noise, and measurements as a kernel reads them."""
