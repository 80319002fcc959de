"""Results out: pictures, files for ParaView, and files to restart from."""
