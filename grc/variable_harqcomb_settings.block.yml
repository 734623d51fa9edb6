# Written by make_settings_block.py. Change that, or the settings, and not this.
id: variable_harqcomb_settings
label: HARQ Settings
category: '[HARQ Combining]'
flags:
- show_id
- python
parameters:
- id: antennas
  label: antennas (TXxRX)
  dtype: string
  default: 2x2
  options:
  - 1x1
  - 1x2
  - 2x2
  - 2x4
  - 4x4
- id: modulation
  label: modulation
  dtype: enum
  default: 16qam
  options:
  - bpsk
  - qpsk
  - 16qam
  - 64qam
  - 256qam
- id: code
  label: code
  dtype: string
  default: wimax:2304:1/2
  options:
  - wimax:576:1/2
  - wimax:2304:1/2
  - wimax:2304:3/4A
  - wimax:2304:5/6
  - umts:768
  - ctc:480
- id: coded_bits
  label: coded-bits
  dtype: raw
  default: None
  hide: ${ harqcomb.companion.hide(locals(), 'coded_bits', coded_bits == None) }
- id: interleave
  label: interleave
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
  hide: ${ harqcomb.companion.hide(locals(), 'interleave', interleave == False) }
- id: arq
  label: arq
  dtype: string
  default: per-antenna
  options:
  - single
  - per-antenna
- id: ack_groups
  label: ack-groups
  dtype: int
  default: '1'
  hide: ${ harqcomb.companion.hide(locals(), 'ack_groups', ack_groups == 1) }
- id: rounds
  label: rounds
  dtype: int
  default: '4'
- id: processes
  label: processes
  dtype: int
  default: '8'
  hide: ${ harqcomb.companion.hide(locals(), 'processes', processes == 8) }
- id: retransmit
  label: retransmit
  dtype: enum
  default: chase
  options:
  - chase
  - ir
  - full-ir
  - linear-feedback
  hide: ${ harqcomb.companion.hide(locals(), 'retransmit', retransmit == 'chase') }
- id: adapt
  label: adapt
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
  hide: ${ harqcomb.companion.hide(locals(), 'adapt', adapt == False) }
- id: feedback_bits
  label: feedback-bits
  dtype: int
  default: '4'
  hide: ${ harqcomb.companion.hide(locals(), 'feedback_bits', feedback_bits == 4) }
- id: feedback_share
  label: feedback-share
  dtype: real
  default: '1'
  hide: ${ harqcomb.companion.hide(locals(), 'feedback_share', feedback_share == 1.0) }
- id: feedback_rest
  label: feedback-rest
  dtype: enum
  default: chase
  options:
  - chase
  - silent
  hide: ${ harqcomb.companion.hide(locals(), 'feedback_rest', feedback_rest == 'chase') }
- id: precoding
  label: precoding
  dtype: enum
  default: none
  options:
  - none
  - svd
  - random
  - grassmannian
  hide: ${ harqcomb.companion.hide(locals(), 'precoding', precoding == 'none') }
- id: codebook_bits
  label: codebook-bits
  dtype: int
  default: '3'
  hide: ${ harqcomb.companion.hide(locals(), 'codebook_bits', codebook_bits == 3) }
- id: rearrange
  label: rearrange
  dtype: raw
  default: ()
  hide: ${ harqcomb.companion.hide(locals(), 'rearrange', rearrange == ()) }
- id: hopping
  label: hopping
  dtype: string
  default: auto
  options:
  - auto
  - none
  - phases
  - phases,antennas
  - phases,subcarriers
  hide: ${ harqcomb.companion.hide(locals(), 'hopping', hopping == 'auto') }
- id: bundling
  label: bundling
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
  hide: ${ harqcomb.companion.hide(locals(), 'bundling', bundling == False) }
- id: blanking
  label: blanking
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
  hide: ${ harqcomb.companion.hide(locals(), 'blanking', blanking == False) }
- id: restart
  label: restart
  dtype: int
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'restart', restart == 0) }
- id: combiner
  label: combiner
  category: Receiver
  dtype: string
  default: kalman
  options:
  - none
  - llr
  - kalman
  - qr
  - stacked
- id: detector
  label: detector
  category: Receiver
  dtype: string
  default: lmmse
  options:
  - lmmse
  - zf
  - ml
  - qrm
  - mcmc
  - qrmc
  - ep
  hide: ${ harqcomb.companion.hide(locals(), 'detector', detector == 'lmmse') }
- id: second_chance
  label: second-chance
  category: Receiver
  dtype: bool
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 'No'
  - 'Yes'
  hide: ${ harqcomb.companion.hide(locals(), 'second_chance', second_chance == False) }
- id: llrs
  label: llrs
  category: Receiver
  dtype: string
  default: auto
  options:
  - auto
  - exact
  - max-log
  hide: ${ harqcomb.companion.hide(locals(), 'llrs', llrs == 'auto') }
- id: survivors
  label: survivors
  category: Receiver
  dtype: int
  default: '16'
  hide: ${ harqcomb.companion.hide(locals(), 'survivors', survivors == 16) }
- id: later_survivors
  label: later-survivors
  category: Receiver
  dtype: int
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'later_survivors', later_survivors == 0) }
- id: ordering
  label: ordering
  category: Receiver
  dtype: string
  default: sorted-qr
  options:
  - sorted-qr
  - user-first
  - code-first
  - most-retransmitted
  - least-retransmitted
  hide: ${ harqcomb.companion.hide(locals(), 'ordering', ordering == 'sorted-qr') }
- id: chains
  label: chains
  category: Receiver
  dtype: int
  default: '4'
  hide: ${ harqcomb.companion.hide(locals(), 'chains', chains == 4) }
- id: sweeps
  label: sweeps
  category: Receiver
  dtype: int
  default: '6'
  hide: ${ harqcomb.companion.hide(locals(), 'sweeps', sweeps == 6) }
- id: mcmc_start
  label: mcmc-start
  category: Receiver
  dtype: string
  default: mmse
  options:
  - mmse
  - random
  hide: ${ harqcomb.companion.hide(locals(), 'mcmc_start', mcmc_start == 'mmse') }
- id: cancel
  label: cancel
  category: Receiver
  dtype: string
  default: auto
  options:
  - auto
  - none
  - decoded
  - cshic
  - cihic
  - crc
  - soft
  hide: ${ harqcomb.companion.hide(locals(), 'cancel', cancel == 'auto') }
- id: regenerate
  label: regenerate
  category: Receiver
  dtype: string
  default: decisions
  options:
  - decisions
  - message
  hide: ${ harqcomb.companion.hide(locals(), 'regenerate', regenerate == 'decisions') }
- id: passes
  label: passes
  category: Receiver
  dtype: int
  default: '4'
  hide: ${ harqcomb.companion.hide(locals(), 'passes', passes == 4) }
- id: refine
  label: refine
  category: Receiver
  dtype: int
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'refine', refine == 0) }
- id: gamma
  label: gamma
  category: Receiver
  dtype: raw
  default: None
  hide: ${ harqcomb.companion.hide(locals(), 'gamma', gamma == None) }
- id: decoder
  label: decoder
  category: Receiver
  dtype: string
  default: fixed
  options:
  - fixed
  - min-sum
  - sum-product
  - flooding
  - log-map
  hide: ${ harqcomb.companion.hide(locals(), 'decoder', decoder == 'fixed') }
- id: iterations
  label: iterations
  category: Receiver
  dtype: int
  default: '20'
  hide: ${ harqcomb.companion.hide(locals(), 'iterations', iterations == 20) }
- id: min_sum_scale
  label: min-sum-scale
  category: Receiver
  dtype: real
  default: '0.75'
  hide: ${ harqcomb.companion.hide(locals(), 'min_sum_scale', min_sum_scale == 0.75) }
- id: csi
  label: csi
  category: Receiver
  dtype: string
  default: auto
  options:
  - auto
  - estimated
  - perfect
  hide: ${ harqcomb.companion.hide(locals(), 'csi', csi == 'auto') }
- id: waveform
  label: waveform
  category: Waveform
  dtype: enum
  default: ofdm
  options:
  - ofdm
  - single-carrier
  - none
  - nr
  hide: ${ harqcomb.companion.hide(locals(), 'waveform', waveform == 'ofdm') }
- id: grant
  label: grant
  category: Waveform
  dtype: string
  default: auto
  hide: ${ harqcomb.companion.hide(locals(), 'grant', grant == 'auto') }
- id: sample_rate
  label: sample-rate (samples/s)
  category: Waveform
  dtype: real
  default: '1.12e+07'
  hide: ${ harqcomb.companion.hide(locals(), 'sample_rate', sample_rate == 11200000.0) }
- id: fft_size
  label: fft-size
  category: Waveform
  dtype: int
  default: '512'
  hide: ${ harqcomb.companion.hide(locals(), 'fft_size', fft_size == 512) }
- id: prefix
  label: prefix (samples)
  category: Waveform
  dtype: raw
  default: None
  hide: ${ harqcomb.companion.hide(locals(), 'prefix', prefix == None) }
- id: allocation
  label: allocation
  category: Waveform
  dtype: enum
  default: full
  options:
  - full
  - pusc
  hide: ${ harqcomb.companion.hide(locals(), 'allocation', allocation == 'full') }
- id: band
  label: band
  category: Waveform
  dtype: enum
  default: standard
  options:
  - standard
  - wide
  hide: ${ harqcomb.companion.hide(locals(), 'band', band == 'standard') }
- id: frame_symbols
  label: frame-symbols
  category: Waveform
  dtype: int
  default: '54'
  hide: ${ harqcomb.companion.hide(locals(), 'frame_symbols', frame_symbols == 54) }
- id: backoff
  label: backoff (dB)
  category: Waveform
  dtype: real
  default: '14'
  hide: ${ harqcomb.companion.hide(locals(), 'backoff', backoff == 14.0) }
- id: lead_in
  label: lead-in (samples)
  category: Waveform
  dtype: int
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'lead_in', lead_in == 0) }
- id: channel
  label: channel
  category: Channel
  dtype: string
  default: auto
  options:
  - auto
  - awgn
  - room
  - block
  - uniform:16
  - ped-b
  - veh-a
  - epa
  - eva
  - etu
  - tdl-a
  - tdl-b
  - tdl-c
- id: snr
  label: snr (dB)
  category: Channel
  dtype: real
  default: '10'
- id: doppler
  label: doppler (Hz)
  category: Channel
  dtype: raw
  default: None
  hide: ${ harqcomb.companion.hide(locals(), 'doppler', doppler == None) }
- id: k_factor
  label: k-factor (linear)
  category: Channel
  dtype: raw
  default: None
  hide: ${ harqcomb.companion.hide(locals(), 'k_factor', k_factor == None) }
- id: round_correlation
  label: round-correlation
  category: Channel
  dtype: raw
  default: None
  hide: ${ harqcomb.companion.hide(locals(), 'round_correlation', round_correlation == None) }
- id: tx_correlation
  label: tx-correlation
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'tx_correlation', tx_correlation == 0.0) }
- id: rx_correlation
  label: rx-correlation
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'rx_correlation', rx_correlation == 0.0) }
- id: pilots
  label: pilots
  category: Channel
  dtype: int
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'pilots', pilots == 0) }
- id: csi_error
  label: csi-error
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'csi_error', csi_error == 0.0) }
- id: interferer
  label: interferer
  category: Channel
  dtype: raw
  default: ()
  hide: ${ harqcomb.companion.hide(locals(), 'interferer', interferer == ()) }
- id: cfo
  label: cfo (Hz)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'cfo', cfo == 0.0) }
- id: clock_offset
  label: clock-offset (ppm)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'clock_offset', clock_offset == 0.0) }
- id: phase_noise
  label: phase-noise (Hz)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'phase_noise', phase_noise == 0.0) }
- id: antenna_delay
  label: antenna-delay (ns)
  category: Channel
  dtype: raw
  default: ()
  hide: ${ harqcomb.companion.hide(locals(), 'antenna_delay', antenna_delay == ()) }
- id: antenna_phase
  label: antenna-phase (degrees)
  category: Channel
  dtype: raw
  default: ()
  hide: ${ harqcomb.companion.hide(locals(), 'antenna_phase', antenna_phase == ()) }
- id: dc_offset
  label: dc-offset (linear)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'dc_offset', dc_offset == 0.0) }
- id: iq_gain
  label: iq-gain (dB)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'iq_gain', iq_gain == 0.0) }
- id: iq_phase
  label: iq-phase (degrees)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'iq_phase', iq_phase == 0.0) }
- id: clip
  label: clip (linear)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'clip', clip == 0.0) }
- id: feedback_noise
  label: feedback-noise
  category: Channel
  dtype: real
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'feedback_noise', feedback_noise == 0.0) }
- id: seed
  label: seed
  category: Channel
  dtype: int
  default: '0'
  hide: ${ harqcomb.companion.hide(locals(), 'seed', seed == 0) }
value: ${ harqcomb.companion.evaluate(locals(), globals()) }
templates:
  imports: from gnuradio import harqcomb
  var_make: |-
    self.${id} = ${id} = harqcomb.Settings(
        antennas=${antennas},
        modulation='${modulation}',
        code=${code},
        coded_bits=${coded_bits},
        interleave=${interleave},
        arq=${arq},
        ack_groups=${ack_groups},
        rounds=${rounds},
        processes=${processes},
        retransmit='${retransmit}',
        adapt=${adapt},
        feedback_bits=${feedback_bits},
        feedback_share=${feedback_share},
        feedback_rest='${feedback_rest}',
        precoding='${precoding}',
        codebook_bits=${codebook_bits},
        rearrange=${rearrange},
        hopping=${hopping},
        bundling=${bundling},
        blanking=${blanking},
        restart=${restart},
        combiner=${combiner},
        detector=${detector},
        second_chance=${second_chance},
        llrs=${llrs},
        survivors=${survivors},
        later_survivors=${later_survivors},
        ordering=${ordering},
        chains=${chains},
        sweeps=${sweeps},
        mcmc_start=${mcmc_start},
        cancel=${cancel},
        regenerate=${regenerate},
        passes=${passes},
        refine=${refine},
        gamma=${gamma},
        decoder=${decoder},
        iterations=${iterations},
        min_sum_scale=${min_sum_scale},
        csi=${csi},
        waveform='${waveform}',
        grant=${grant},
        sample_rate=${sample_rate},
        fft_size=${fft_size},
        prefix=${prefix},
        allocation='${allocation}',
        band='${band}',
        frame_symbols=${frame_symbols},
        backoff=${backoff},
        lead_in=${lead_in},
        channel=${channel},
        snr=${snr},
        doppler=${doppler},
        k_factor=${k_factor},
        round_correlation=${round_correlation},
        tx_correlation=${tx_correlation},
        rx_correlation=${rx_correlation},
        pilots=${pilots},
        csi_error=${csi_error},
        interferer=${interferer},
        cfo=${cfo},
        clock_offset=${clock_offset},
        phase_noise=${phase_noise},
        antenna_delay=${antenna_delay},
        antenna_phase=${antenna_phase},
        dc_offset=${dc_offset},
        iq_gain=${iq_gain},
        iq_phase=${iq_phase},
        clip=${clip},
        feedback_noise=${feedback_noise},
        seed=${seed},
    )
  callbacks:
  - |-
    self.set_${id}(harqcomb.companion.changed(self.get_${id}(), {
        'antennas': ${antennas},
        'modulation': '${modulation}',
        'code': ${code},
        'coded_bits': ${coded_bits},
        'interleave': ${interleave},
        'arq': ${arq},
        'ack_groups': ${ack_groups},
        'rounds': ${rounds},
        'processes': ${processes},
        'retransmit': '${retransmit}',
        'adapt': ${adapt},
        'feedback_bits': ${feedback_bits},
        'feedback_share': ${feedback_share},
        'feedback_rest': '${feedback_rest}',
        'precoding': '${precoding}',
        'codebook_bits': ${codebook_bits},
        'rearrange': ${rearrange},
        'hopping': ${hopping},
        'bundling': ${bundling},
        'blanking': ${blanking},
        'restart': ${restart},
        'combiner': ${combiner},
        'detector': ${detector},
        'second_chance': ${second_chance},
        'llrs': ${llrs},
        'survivors': ${survivors},
        'later_survivors': ${later_survivors},
        'ordering': ${ordering},
        'chains': ${chains},
        'sweeps': ${sweeps},
        'mcmc_start': ${mcmc_start},
        'cancel': ${cancel},
        'regenerate': ${regenerate},
        'passes': ${passes},
        'refine': ${refine},
        'gamma': ${gamma},
        'decoder': ${decoder},
        'iterations': ${iterations},
        'min_sum_scale': ${min_sum_scale},
        'csi': ${csi},
        'waveform': '${waveform}',
        'grant': ${grant},
        'sample_rate': ${sample_rate},
        'fft_size': ${fft_size},
        'prefix': ${prefix},
        'allocation': '${allocation}',
        'band': '${band}',
        'frame_symbols': ${frame_symbols},
        'backoff': ${backoff},
        'lead_in': ${lead_in},
        'channel': ${channel},
        'snr': ${snr},
        'doppler': ${doppler},
        'k_factor': ${k_factor},
        'round_correlation': ${round_correlation},
        'tx_correlation': ${tx_correlation},
        'rx_correlation': ${rx_correlation},
        'pilots': ${pilots},
        'csi_error': ${csi_error},
        'interferer': ${interferer},
        'cfo': ${cfo},
        'clock_offset': ${clock_offset},
        'phase_noise': ${phase_noise},
        'antenna_delay': ${antenna_delay},
        'antenna_phase': ${antenna_phase},
        'dc_offset': ${dc_offset},
        'iq_gain': ${iq_gain},
        'iq_phase': ${iq_phase},
        'clip': ${clip},
        'feedback_noise': ${feedback_noise},
        'seed': ${seed},
    }))
documentation: |
  Describes a link once, for all the other blocks to refer to by its ID.

  The parameters have the same names as the flags of the harqcomb command. Link and Waveform must be the same at both ends. auto and None take a default that depends on other settings.
  A field that has no effect with the other settings is hidden.

  A variable may change hopping, and the Receiver and Channel tabs, while the flowgraph runs.

  antennas: transmit x receive antennas, such as 2x2 or 1x4
  modulation: constellation
  code: error-correcting code: wimax:N:RATE, nr:K or file:PATH for LDPC, umts:K or ctc:K for turbo. N is the bits of a codeword, and K those of a message
  coded-bits: bits of a codeword sent each round; by default all, or 2K for nr
  interleave: send the bits of a code block in a fixed pseudo-random order
  arq: single (one packet over all antennas), per-antenna, or group:N (a packet on N antennas)
  ack-groups: parts of a frame that each hold a packet on every stream, with an ACK of its own. With more than one, a frame is only as long as its data, and has no more overhead than the channel needs
  rounds: most transmissions of a packet
  processes: HARQ processes: how many frames may be waiting for their ACKs
  retransmit: what a retransmission holds. chase is the same bits, ir the message with new parity, full-ir new bits only, and linear-feedback the receiver's error
  adapt: choose each packet's modulation and code rate from the feedback, starting from those set; with an nr code, also which streams are sent
  feedback-bits: bits for I and for Q of each output that linear-feedback sends back: 1 to 8, or 32 for no quantisation, which is the default in sim
  feedback-share: share of symbols fed back, the least reliable first
  feedback-rest: what becomes of symbols that are not fed back
  precoding: from channel state fed back: SVD with water-filling, or one beam from a codebook
  codebook-bits: bits that choose a beam of a random or grassmannian codebook
  rearrange: what a retransmission rearranges: none, or a comma list of bsi, bsa, ssa, bsc, ssc
  hopping: how a process's transmissions differ on the air, so that a still channel looks new: none, which is the default in sim, or a comma list of phases, antennas and subcarriers; auto is all that suit the link. A receiver follows the header, whatever its own setting
  bundling: one ACK for all packets of a frame: all are sent again
  blanking: start no packet until all packets of the frame have ended
  restart: end all packets of a process after every N transmissions; 0 is never
  combiner: how rounds are combined. llr adds bit likelihoods; kalman, qr and the slow stacked combine symbols
  detector: MIMO detector. The chains of mcmc stall at high SNR, so its errors can rise with SNR, most of all from a random start or on an ill-conditioned channel; qrmc avoids that
  second-chance: after lmmse, zf or ep, detect the code blocks that still fail once more, with ml for two layers and qrm for more
  llrs: how a detector makes LLRs. auto is exact for lmmse, zf and ep, and max-log for qrm and for ml, which can then lose to lmmse at low code rates; max-log gives mcmc and qrmc their paper's form, which overrates LLRs
  survivors: paths that qrm and qrmc keep at each layer
  later-survivors: survivors where every packet is a retransmission; 0 is the same number
  ordering: which symbols a tree search decides first
  chains: Markov chains of mcmc and qrmc
  sweeps: passes of each chain over the bits
  mcmc-start: where the first chain of mcmc starts
  cancel: interference cancellation; auto is crc for several packets at a time on OFDM with kalman or qr, and otherwise none, which is the default in sim
  regenerate: what cshic and cihic cancel of a block that failed: the decoder's hard decisions on every bit, or its message encoded again
  passes: passes of detection and decoding with cihic, and with soft while no packet passes
  refine: with combiner = llr, how many earlier transmissions are detected again once a packet has passed; 0 is off
  gamma: weight of the feedback in linear-feedback, where 0 is Chase; by default 1, or with feedback-noise the best for the SNR
  decoder: fixed is the fast fixed-point decoder; flooding is sum-product on that schedule; log-map is for turbo codes
  iterations: most decoder iterations
  min-sum-scale: factor on the messages of the min-sum decoder
  csi: channel knowledge; perfect is for sim only, and the default when waveform is none
  waveform: none sends bare vectors, and nr the slots of 5G NR; both are for sim only
  grant: for waveform = nr, keys of an NR grant as KEY=VALUE:KEY=VALUE, in place of those of auto: prbs=106:mcs=16:scs_hz=30000:dmrs_symbols=2,11
  sample-rate: samples a second
  fft-size: OFDM FFT size, a power of two
  prefix: cyclic prefix in samples; by default FFT size / 8
  allocation: OFDM subcarriers; pusc needs an FFT size of 1024
  band: OFDM data fills 13/16 of the sample rate, or 7/8 if wide
  frame-symbols: OFDM symbols or single-carrier blocks in a frame
  backoff: mean transmit power in dB below full scale
  lead-in: samples of filler ahead of each burst, for an amplifier that is slow to turn on; a receiver need not know it
  channel: awgn, iid, block, room, ped-b, veh-a, epa, eva, etu, tdl-a, tdl-b, tdl-c, uniform:N, or file:PATH for measured matrices or a delay profile; by default veh-a, or iid when waveform is none and tdl-c when it is nr
  snr: signal-to-noise ratio in dB, of one transmit antenna at one receive antenna
  doppler: largest Doppler shift in Hz; by default 100, or 0 in a room
  k-factor: Rician fading: power of the line of sight over that of the rest, not in dB; by default 2 in a room, else 0
  round-correlation: correlation of the fading from one round to the next on bare vectors; by default 1, which is still, in a room, else 0
  tx-correlation: correlation of neighbouring transmit antennas
  rx-correlation: correlation of neighbouring receive antennas
  pilots: pilot vectors behind each estimate of csi = estimated on bare vectors; 0 is one for each transmit antenna
  csi-error: fixed error variance of csi = estimated on bare vectors; 0 leaves it to pilots
  interferer: foreign signals: tone, noise or file:PATH, each with any :level=DB, :frequency=HZ, :bandwidth=HZ, :rate=HZ, :duration=S, :period=S and :angle=DEGREES
  cfo: carrier frequency offset in Hz
  clock-offset: sample clock offset in ppm
  phase-noise: 3 dB line width of the oscillator in Hz
  antenna-delay: delay of each receive antenna in ns
  antenna-phase: phase of each receive antenna in degrees
  dc-offset: DC at the receiver, relative to the RMS transmit amplitude
  iq-gain: I/Q gain imbalance in dB
  iq-phase: I/Q phase imbalance in degrees
  clip: level at which received I and Q clip; 0 is never
  feedback-noise: variance of noise on the outputs fed back, relative to the receiver's; for sim only
  seed: seed of all randomness
file_format: 1
