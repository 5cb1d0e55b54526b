"""What every section of a spec is made of: strict numbers and matrices, and clear complaints."""
