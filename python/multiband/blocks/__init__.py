"""GNU Radio blocks, one in each module. They move items and tags, and do no signal processing."""

try:
    from gnuradio import gr  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"streaming needs GNU Radio 3.10, which this Python cannot import ({error}); "
        "`gr_multiband doctor` says more",
        name="gnuradio.gr",
    ) from None
