// The limits of real radios, as the sources of UHD and of the SoapySDR drivers give them.
#pragma once

#include <stdexcept>
#include <string>

struct Model {
    std::string name;
    int channels;
    long long buffer;  // samples of each channel that the driver and the radio hold for sending
    int chunk;         // if not 0, the driver sends only so many samples at a time
    bool has_time, is_usrp;
};

inline Model model_named(const std::string& name) {
    static const Model models[] = {
        {"virtual", 4, 131072, 0, true, true},
        {"B210", 2, 262144, 0, true, true},  // 256 USB frames, shared by two channels
        {"X310", 2, 131072, 0, true, true},
        {"n310", 4, 131072, 0, true, true},  // taken to hold what an X310 does
        {"lime", 2, 131072, 0, true, false},
        {"hackrf", 1, 15 * 131072, 131072, false, false},
    };
    for (const Model& model : models)
        if (model.name == name) return model;
    throw std::runtime_error("there is no model " + name);
}

// What a B210 refuses only when a stream is made. others: channels in the other direction.
inline void check_stream(const Model& model, double clock_rate, int channels, int others) {
    if (model.name != "B210") return;
    if (channels == 2 && clock_rate > 30.72e6)
        throw std::runtime_error("the master clock rate is over 30.72 MHz, the most for 2 channels");
    if (channels + others == 3) throw std::runtime_error("it cannot have 2 channels one way and 1 the other");
}
