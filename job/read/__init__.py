"""From a job's specification and sources to the arrays that the core takes."""
