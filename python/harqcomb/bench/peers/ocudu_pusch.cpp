// Times OCUDU's PUSCH processor on given slots of a reference channel, at 30 kHz in 16-QAM.
// It is set up as in pusch_processor_benchmark, which itself decodes only noise.
//
// Arguments: resource blocks, layers, antennas, rate times 1024, bytes of a block, iterations.
// Input: complex64 grids of (antennas, 14, subcarriers).
// Output, for each: CPU seconds as a double, 1 if its CRC holds, and the block.

#include "ocudu/phy/support/resource_grid_reader.h"
#include "ocudu/phy/support/resource_grid_writer.h"
#include "ocudu/phy/support/support_factories.h"
#include "ocudu/phy/upper/channel_processors/pusch/factories.h"
#include "ocudu/phy/upper/channel_processors/pusch/pusch_processor_result_notifier.h"
#include "ocudu/phy/upper/rx_buffer_pool.h"
#include "ocudu/phy/upper/unique_rx_buffer.h"
#include "ocudu/ran/sch/sch_segmentation.h"
#include "ocudu/support/executors/inline_task_executor.h"
#include <cstdio>
#include <ctime>

using namespace ocudu;

namespace {

constexpr unsigned SYMBOLS = 14;

struct Outcome : pusch_processor_result_notifier {
  bool passed = false;
  void on_uci(const pusch_processor_result_control&) override {}
  void on_sch(const pusch_processor_result_data& result) override { passed = result.data.tb_crc_ok; }
};

double cpu_seconds() {
  timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

std::unique_ptr<pusch_processor> make_processor(unsigned layers, unsigned antennas, unsigned iterations) {
  static inline_task_executor same_thread;
  auto gold = create_pseudo_random_generator_sw_factory();
  auto crc = create_crc_calculator_factory_sw("auto");
  auto dft = create_dft_processor_factory();

  pusch_decoder_factory_sw_configuration decoding;
  decoding.crc_factory = crc;
  decoding.decoder_factory = create_ldpc_decoder_factory_sw("auto", {false, false});
  decoding.dematcher_factory = create_ldpc_rate_dematcher_factory_sw("auto");
  decoding.segmenter_factory = create_ldpc_segmenter_rx_factory_sw();
  decoding.nof_prb = MAX_NOF_PRBS;
  decoding.nof_layers = layers;

  pusch_processor_factory_sw_configuration whole;
  whole.estimator_factory = create_dmrs_pusch_estimator_factory_sw(
      gold, create_low_papr_sequence_generator_sw_factory(),
      create_port_channel_estimator_factory_sw(create_time_alignment_estimator_dft_factory(dft)),
      same_thread, antennas, port_channel_estimator_fd_smoothing_strategy::filter,
      port_channel_estimator_td_interpolation_strategy::interpolate, true);
  whole.demodulator_factory = create_pusch_demodulator_factory_sw(
      create_channel_equalizer_generic_factory(channel_equalizer_algorithm_type::zf),
      create_dft_transform_precoder_factory(dft, MAX_NOF_PRBS), create_demodulation_mapper_factory(),
      nullptr, gold, MAX_NOF_PRBS, false);
  whole.demux_factory = create_ulsch_demultiplex_factory_sw();
  whole.decoder_factory = create_pusch_decoder_factory_sw(decoding);
  whole.uci_dec_factory =
      create_uci_decoder_factory_generic(create_short_block_detector_factory_sw(), create_polar_factory_sw(), crc);
  whole.ch_estimate_dimensions.nof_prb = MAX_NOF_PRBS;
  whole.ch_estimate_dimensions.nof_symbols = SYMBOLS;
  whole.ch_estimate_dimensions.nof_rx_ports = antennas;
  whole.ch_estimate_dimensions.nof_tx_layers = layers;
  whole.dec_nof_iterations = iterations;
  whole.dec_enable_early_stop = true;
  whole.max_nof_concurrent_threads = 1;
  return create_pusch_processor_factory_sw(whole)->create();
}

pusch_processor::pdu_t make_grant(unsigned prbs, unsigned layers, unsigned antennas, float rate, units::bits size) {
  pusch_processor::pdu_t grant = {};
  grant.slot = slot_point(1, 0);
  grant.rnti = to_rnti(1);
  grant.cp = cyclic_prefix::NORMAL;
  grant.bwp_size_rb = prbs;
  grant.freq_alloc = rb_allocation::make_type1(0, prbs);
  grant.nof_symbols = SYMBOLS;
  grant.nof_tx_layers = layers;
  grant.mcs_descr = {modulation_scheme::QAM16, rate};
  grant.codeword = pusch_processor::codeword_description{0, get_ldpc_base_graph(rate / 1024, size), true};
  grant.tbs_lbrm = tbs_lbrm_default;
  grant.uci.alpha_scaling = grant.uci.beta_offset_harq_ack = 1;
  grant.uci.beta_offset_csi_part1 = grant.uci.beta_offset_csi_part2 = 1;
  grant.dmrs = pusch_processor::dmrs_configuration{dmrs_config_type::type1, 0, false, 2};
  grant.dmrs_symbol_mask.resize(SYMBOLS);
  grant.dmrs_symbol_mask.set(2);
  grant.dmrs_symbol_mask.set(11);
  for (unsigned antenna = 0; antenna < antennas; ++antenna) grant.rx_ports.push_back(antenna);
  return grant;
}

}  // namespace

int main(int count, char** words) {
  if (count != 7) return 2;
  unsigned prbs = atoi(words[1]), layers = atoi(words[2]), antennas = atoi(words[3]);
  std::vector<uint8_t> block(atoi(words[5]));
  units::bits size(8 * block.size());
  auto processor = make_processor(layers, antennas, atoi(words[6]));
  auto grant = make_grant(prbs, layers, antennas, atof(words[4]), size);

  rx_buffer_pool_config room = {};
  room.nof_buffers = 1;
  room.nof_codeblocks = compute_nof_codeblocks(size, grant.codeword->ldpc_base_graph);
  room.max_codeblock_size = ldpc::MAX_CODEBLOCK_SIZE;
  room.expire_timeout_slots = 100;
  auto buffers = create_rx_buffer_pool(room);
  trx_buffer_identifier process(grant.rnti, 0);
  auto grid = create_resource_grid_factory()->create(antennas, SYMBOLS, 12 * prbs);

  std::vector<cf_t> row(12 * prbs);
  while (true) {
    for (unsigned at = 0; at < antennas * SYMBOLS; ++at) {
      if (fread(row.data(), sizeof(cf_t), row.size(), stdin) < row.size()) return 0;
      grid->get_writer().put(at / SYMBOLS, at % SYMBOLS, 0, row);
    }
    Outcome outcome;
    double started = cpu_seconds();
    auto buffer = buffers->get_pool().reserve(grant.slot, process, room.nof_codeblocks, true);
    processor->process(block, std::move(buffer), outcome, grid->get_reader(), grant);
    double seconds = cpu_seconds() - started;
    fwrite(&seconds, sizeof seconds, 1, stdout);
    putchar(outcome.passed);
    fwrite(block.data(), 1, block.size(), stdout);
  }
}
