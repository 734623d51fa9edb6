// From the air to one receive antenna: flat Rayleigh fading, a carrier offset, noise and the ADC.
#pragma once

#include <cmath>
#include <complex>
#include <random>
#include <vector>

#include "air.hpp"

inline float amplitude(double decibels) { return std::pow(10.0, decibels / 20); }

class Propagation {
public:
    // doppler: in Hz. noise: its power in dB below full scale, before the receiver's gain.
    Propagation(double doppler, double noise) : noise_(2 * kNoiseSamples) {
        std::uniform_real_distribution<double> angle(0, 2 * M_PI);
        for (auto& antenna : rays_)
            for (auto& path : antenna)
                for (Ray& ray : path) ray = {doppler * std::cos(angle(random_)), angle(random_)};
        std::normal_distribution<float> normal(0, amplitude(noise) / std::sqrt(2.0f));
        for (float& value : noise_) value = normal(random_);
    }

    // Writes `count` I/Q pairs from `time` on, all within one page. `page` is null for silence.
    // offset: the transmitter's carrier less the receiver's, in Hz. gain: the receiver's, in dB.
    void receive(const Page* page, int antenna, Tick time, int count, double rate, double offset,
                 double gain, float* out) {
        // Drawing noise afresh would cost more than the receiver under test does.
        std::copy_n(&noise_[2 * (random_() % (kNoiseSamples - kPage))], 2 * count, out);
        if (page && std::abs(offset) < rate / 2)
            add_signal(*page, antenna, time, count, rate, offset, out);
        const float scale = amplitude(gain);
        for (int i = 0; i < 2 * count; i++) out[i] = from_converter(to_converter(scale * out[i]));
    }

private:
    struct Ray {
        double shift, phase;
    };
    static constexpr int kRays = 6, kNoiseSamples = 1 << 18;

    // Clarke's model as a sum of rays, with unit mean power. It is held for the length of a page.
    std::complex<float> fading(int to, int from, double seconds) const {
        std::complex<float> sum;
        for (const Ray& ray : rays_[to][from])
            sum += turn(ray.shift * seconds + ray.phase / (2 * M_PI));
        return sum / std::sqrt(float(kRays));
    }

    static std::complex<float> turn(double cycles) {
        return std::polar(1.0f, float(2 * M_PI * (cycles - std::floor(cycles))));
    }

    void add_signal(const Page& page, int antenna, Tick time, int count, double rate,
                    double offset, float* out) {
        if (offset / rate != ramp_step_) {
            ramp_step_ = offset / rate;
            for (int i = 0; i < kPage; i++) ramp_[i] = turn(ramp_step_ * i);
        }
        const int first = time % kPage;
        const double seconds = (time - first) / rate;
        const auto common = amplitude(page.gain) * turn(offset * seconds);
        auto* received = reinterpret_cast<std::complex<float>*>(out);
        for (int from = 0; from < page.antennas; from++) {
            const auto path = common * fading(antenna, from, seconds);
            const int16_t* sent = &page.samples[from][2 * first];
            for (int i = 0; i < count; i++) {
                const std::complex<float> x(from_converter(sent[2 * i]),
                                            from_converter(sent[2 * i + 1]));
                received[i] += path * ramp_[first + i] * x;
            }
        }
    }

    std::mt19937 random_{1};
    Ray rays_[kAntennas][kAntennas][kRays];
    std::vector<float> noise_;
    double ramp_step_ = 1;  // in cycles a sample; no offset that is heard is this large
    std::complex<float> ramp_[kPage];
};
