"""What reading and writing files needs of compiled code, built from cext/files/."""
