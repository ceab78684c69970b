"""Whole inputs to results: what each command does, without its command line.

optimize    optimizer, with `dumps` for the passes and `finishing` for the checks
asm, cc     assembly, with `reporter` and `rows` for the report and `annotation` for the figures
canon       canonical
verify      verification, with `caveats`
rules find  finding

for report in optimize_units(read(load("examples/block.rtl")), Options(cpu="68000")):
    print(report.text)
"""
