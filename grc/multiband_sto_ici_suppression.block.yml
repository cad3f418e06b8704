id: multiband_sto_ici_suppression
label: STO/ICI Suppression
category: '[Multiband]/One Carrier'
flags: [python]

parameters:
- id: plan
  label: Plan
  dtype: raw
  default: plan
  hide: part
- id: carrier
  label: Carrier
  dtype: int
  default: '0'
- id: data
  label: Data
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if data else 'part' }
- id: method
  label: Method
  dtype: enum
  default: tracked
  options: [tracked, published, banded, none]
  option_labels: [Tracked, Published (Kumar), Banded, None]
- id: band_width
  label: Band width
  dtype: int
  default: '10'
  hide: ${ 'none' if method == 'banded' else 'all' }

inputs:
- label: windows
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * (plan.carriers[carrier].symbols_per_frame if data else len(plan.carriers[carrier].pilot.symbols)) * plan.carriers[carrier].fft_size }

outputs:
- label: tones
  domain: stream
  dtype: complex
  vlen: ${ plan.antennas * (plan.carriers[carrier].symbols_per_frame if data else len(plan.carriers[carrier].pilot.symbols)) * plan.carriers[carrier].used_tones }

asserts:
- ${ 0 <= carrier < len(plan.carriers) }

templates:
  imports: from gnuradio import multiband
  make: |-
    multiband.sto_ici_suppression(
        ${plan},
        ${carrier},
        data=${data},
        method="${method}",
        band_width=${band_width},
    )

documentation: |
  Turns Frame Sync's windows into tones [antenna, symbol, used tone], with the timing and
  frequency errors taken out. Delay zero is the time in the frame tag, which is passed on.

  Tracked: undoes the CFO and clock error that Frame Sync measured. It is the best choice.
  Published: Kumar and Bhargavi's circulant estimate, against the previous frame's
    channel.
  Banded: inverts only Band width diagonals on each side.

file_format: 1
