// The other half of itpp.py: IT++ max-log on the UMTS code, with no early stop.
#include <itpp/comm/turbo.h>

// llrs: (count, 3 k + 12) in the order of TS 25.212. bits: (count, k).
extern "C" void decode(int k, int count, int iterations, const double *llrs, unsigned char *bits) {
    itpp::Turbo_Codec codec;
    itpp::ivec polynomials("11 13");  // 013 and 015 in octal
    codec.set_parameters(polynomials, polynomials, 4, itpp::wcdma_turbo_interleaver_sequence(k),
                         iterations, "LOGMAX", 0.75, false);
    codec.set_scaling_factor(1.0);
    itpp::bvec decoded;
    for (int word = 0, n = 3 * k + 12; word < count; word++) {
        codec.decode(itpp::vec(llrs + word * n, n), decoded);
        for (int i = 0; i < k; i++) bits[word * k + i] = decoded(i).value();
    }
}
