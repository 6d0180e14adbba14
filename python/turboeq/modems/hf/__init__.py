"""Shortwave serial-tone modems: MIL-STD-188-110A, STANAG 4285 and STANAG 4539.

The standards were read at second hand, and their paragraph and table numbers are as other
implementations quote them. "110B" is MIL-STD-188-110B, which holds 110A's serial tone in its
section 5.3.2, and the waveform of STANAG 4539 in its appendix C.
"""
