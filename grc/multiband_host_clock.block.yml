id: multiband_host_clock
label: Host Clock
category: '[Multiband]'
flags: [python]

parameters:
- id: rate_hz
  label: Sample rate (S/s)
  dtype: real
  default: samp_rate
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ channels >= 1 }

templates:
  imports: from gnuradio import multiband
  make: multiband.host_clock(${rate_hz}, ${channels})

documentation: |
  Put one right behind each radio, unless all radios share a time source such as a PPS.

  It dates the stream by the host's clock, and tags samples with when they arrived. The
  Carrier Aligner then pairs the radios' frames by those tags, also after lost samples. The
  radio's own rx_time only measures gaps, and only those that the host has seen too.

  Sample rate: the radio's.
  Channels: the radio's, one for each antenna.

file_format: 1
