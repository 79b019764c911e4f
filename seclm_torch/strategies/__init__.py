"""What is solved, again or in another form, around one run of the method. `driver` lists them in order."""
