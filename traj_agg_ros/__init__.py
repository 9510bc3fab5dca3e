"""Online aggregation of trajectory predictors."""

from pkgutil import extend_path

__version__ = "0.1.0"

# A checkout on the path has no generated `msg`; this finds it in the installed package.
__path__ = extend_path(__path__, __name__)
