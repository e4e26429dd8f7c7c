"""MATLAB's MAT files, and Octave's text files."""
