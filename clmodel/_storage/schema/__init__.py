"""What a saved file holds: a table of fields for each record.

Saved results must open in every later release. A new field is an entry ``Added(codec, default)``,
whose default is what the files of earlier formats meant. Once a format is released, any change to
these tables needs a higher `FORMAT`, and fixtures written by ``tests/saved/make.py``.
"""

FORMAT = 2
