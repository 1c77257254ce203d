"""The paper's printed results beside ours, for the book's reproduction page. Nothing here is public.

`rule` says when two numbers agree, `row` turns that into a verdict, and `page` writes the
Markdown. Each module of `parts` lists one part of the paper, and `table` puts them in order.
A row may cite the `explanations`.
"""
