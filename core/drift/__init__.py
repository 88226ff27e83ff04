"""The drift: the mean as a sum of terms in what is known at each site.

Importing a term's module here is what makes the drift and the model file know it.
"""

from .fixed import ClassTerm, NumberTerm, TrendTerm
from .learned import ShrunkenClasses, ShrunkenCurve, ShrunkenLines
