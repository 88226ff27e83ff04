"""A crew's tally: read and checked, completed with heights and volumes, and summed up."""
