"""The drift: the mean as a sum of terms in what is known at each site."""

from .fixed import ClassTerm
