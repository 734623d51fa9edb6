// What is on the air: a file that a transmitting and a receiving process both map.
//
// Time is the system's monotonic clock, counted in samples, so the two need no other tie. The file
// is a ring of pages, each stamped with its place in time. A page with another stamp is silence.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>

using Tick = long long;

constexpr int kAntennas = 4;
constexpr int kPage = 256;       // samples
constexpr int kPages = 1 << 15;  // 0.13 s at the highest rate

// What a 16-bit converter makes of I or Q: it rounds, and clips at full scale.
inline int16_t to_converter(float value) {
    const float level = std::min(std::max(value * 32768.0f, -32768.0f), 32767.0f);
    return int16_t(int(level + 32768.5f) - 32768);
}

inline float from_converter(int16_t value) { return value / 32768.0f; }

// What is left of a converter's value on a link that carries only so many bits.
inline int16_t on_wire(int16_t value, int bits) { return value & -(1 << (16 - bits)); }

struct Page {
    std::atomic<Tick> number;
    int antennas;
    double frequency, gain;  // of the transmitter, in Hz and dB
    int16_t samples[kAntennas][2 * kPage];
};

class Air {
public:
    explicit Air(const std::string& path) {
        const int file = open(path.c_str(), O_RDWR | O_CREAT, 0600);
        void* memory = MAP_FAILED;
        if (file >= 0 && ftruncate(file, kBytes) == 0)
            memory = mmap(nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        if (file >= 0) close(file);
        if (memory == MAP_FAILED) throw std::runtime_error("cannot map air=" + path);
        pages_ = static_cast<Page*>(memory);
    }
    Air(const Air&) = delete;
    ~Air() { munmap(pages_, kBytes); }

    // The page that holds a sample, cleared if it was last used for another time.
    Page& claim(Tick time, int antennas, double frequency, double gain) {
        Page& page = at(time);
        if (page.number != time / kPage) {
            std::memset(page.samples, 0, antennas * sizeof page.samples[0]);
            page.antennas = antennas, page.frequency = frequency, page.gain = gain;
            page.number = time / kPage;
        }
        return page;
    }

    // The page that holds a sample, or null if nothing was sent then.
    const Page* find(Tick time) { return at(time).number == time / kPage ? &at(time) : nullptr; }

private:
    Page& at(Tick time) { return pages_[time / kPage % kPages]; }

    static constexpr size_t kBytes = sizeof(Page) * kPages;
    Page* pages_;
};
