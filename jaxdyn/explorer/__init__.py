"""The interactive page, on Bokeh. It computes nothing itself, and calls only public functions.

`server.py` serves a `page.py` to each tab, which joins the `controls`, the `plane` and the
`details` of one point. What they show is a `View`, and each has a `Worker` for its latest view.
"""
