// A SoapySDR driver, driver=virtual. UHD opens it as a USRP through uhd-soapysdr, with type=soapy.
// It runs in real time. Radios that name the same `air` and have the same rate hear each other.
//
//   air=PATH             the file that carries the signal
//   model=NAME           whose limits it has; see models.hpp
//   serial=TEXT          one process at a time can open it. Without this, each has its own radio
//   master_clock_rate=HZ the sample rate is this over a whole number (32e6)
//   noise=DB             noise power against full scale, at the middle receive gain (-50)
//   doppler=HZ, cfo=HZ   of the fading (2); the error of this receiver's oscillator (0)
//   fifo=SECONDS         how far the reader may fall behind before an overflow (0.05)
//   turn_on=SECONDS      time constant of the amplifier at the start of a burst (5e-6)
//   diary=PATH           gets a line for each burst: sent, late or underflow, and its samples
// uhd-soapysdr fixes the subdevices as 0:0 1:1 2:2 3:3.
// Faults:
//   late=N, underflow=N  every Nth burst comes too late; runs dry after its first packet
//   stall=SECONDS        the link to the radio halts for so long before its third burst
//   overflow=N           samples are dropped after every N that carried a signal
//   unlocked=ref|lo|pps  that reference never locks, or never comes
#include <sys/file.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <climits>
#include <condition_variable>
#include <deque>
#include <fstream>
#include <map>
#include <mutex>
#include <thread>

#include "models.hpp"
#include "propagation.hpp"

namespace {

using SoapySDR::Kwargs;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using std::string;
using Names = std::vector<string>;
using Sample = std::complex<float>;
using std::chrono::microseconds;
using std::chrono::nanoseconds;

constexpr long long kSecond = 1000000000;
constexpr size_t kPacket = 2048;
constexpr double kMiddleGain = 38, kMostGain = 76;  // the middle gain neither adds nor takes
constexpr Tick kInjectedLoss = 1500, kInjectedDelay = 100;

long long host_time() { return nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count(); }

string argument(const Kwargs& args, const string& key, const string& fallback) {
    return args.count(key) ? args.at(key) : fallback;
}

bool is_nth(long long count, long long n) { return n > 0 && count % n == 0; }

// The knobs of one channel in one direction.
struct Chain {
    std::map<string, double> frequency{{"RF", 0}, {"BB", 0}};
    double gain = 0;
    string antenna = "TX/RX";
};

struct Flow {
    int direction;
    int channels;
    int bits;  // of I and of Q on the wire
    Tick position = 0;
    Tick start = 0;        // of the burst
    bool running = false;  // a receive stream is on, or a burst is under way
    bool timed = false;
    int fault = 0;  // the rest of this burst is lost
    std::vector<Sample> gathered;  // of a chunk that is not yet full
};

// Everything that UHD sets or asks about. `VirtualRadio` adds the streams.
class Controls : public SoapySDR::Device {
public:
    explicit Controls(const Kwargs& args)
        : model_(model_named(argument(args, "model", "virtual"))),
          clock_rate_(std::stod(argument(args, "master_clock_rate", "32e6"))),
          unlocked_(argument(args, "unlocked", "")) {}

    string getDriverKey() const override { return "virtual"; }
    string getHardwareKey() const override { return model_.name; }
    Kwargs getHardwareInfo() const override { return {{"name", "virtual"}, {"serial", "0"}}; }
    size_t getNumChannels(int) const override { return model_.channels; }

    Names listAntennas(int way, size_t) const override {
        return way == SOAPY_SDR_TX ? Names{"TX/RX"} : Names{"TX/RX", "RX2"};
    }
    void setAntenna(int way, size_t c, const string& name) override { chains_[way][c].antenna = name; }
    string getAntenna(int way, size_t c) const override { return chains_[way][c].antenna; }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    SoapySDR::Range getGainRange(int, size_t, const string&) const override { return {0, kMostGain, 1}; }
    void setGain(int way, size_t c, const string&, double gain) override { chains_[way][c].gain = gain; }
    double getGain(int way, size_t c, const string&) const override { return chains_[way][c].gain; }

    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    RangeList getFrequencyRange(int, size_t, const string& stage) const override {
        return {stage == "RF" ? SoapySDR::Range(70e6, 6e9) : SoapySDR::Range(-clock_rate_ / 2, clock_rate_ / 2)};
    }
    void setFrequency(int way, size_t c, const string& stage, double hertz, const Kwargs&) override {
        const auto range = getFrequencyRange(way, c, stage)[0];
        chains_[way][c].frequency[stage] = std::clamp(hertz, range.minimum(), range.maximum());
    }
    double getFrequency(int way, size_t c, const string& stage) const override {
        return chains_[way][c].frequency.at(stage);
    }
    RangeList getBandwidthRange(int, size_t) const override { return {{200e3, 56e6}}; }

    double getMasterClockRate() const override { return clock_rate_; }
    RangeList getSampleRateRange(int, size_t) const override { return {{1e4, clock_rate_}}; }
    void setSampleRate(int, size_t, double rate) override {
        rate_ = clock_rate_ / std::max(std::round(clock_rate_ / rate), 1.0);
    }
    double getSampleRate(int, size_t) const override { return rate_; }

    Names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const string& source) override { clock_source_ = source; }
    string getClockSource() const override { return clock_source_; }
    Names listTimeSources() const override { return {"internal", "external"}; }
    void setTimeSource(const string& source) override {
        time_source_ = source;
        if (model_.name == "n310" && source == "external") clock_source_ = source;
    }
    string getTimeSource() const override { return time_source_; }

    Names listSensors() const override { return {"ref_locked"}; }
    Names listSensors(int, size_t) const override { return {"lo_locked"}; }
    SoapySDR::ArgInfo getSensorInfo(const string& name) const override {
        SoapySDR::ArgInfo info;
        info.key = info.name = name;
        info.type = SoapySDR::ArgInfo::BOOL;
        return info;
    }
    SoapySDR::ArgInfo getSensorInfo(int, size_t, const string& name) const override { return getSensorInfo(name); }
    string readSensor(const string& name) const override { return name == unlocked_ + "_locked" ? "false" : "true"; }
    string readSensor(int, size_t, const string& name) const override { return readSensor(name); }

    // A PPS edge comes at each whole second of the host's clock.
    bool hasHardwareTime(const string&) const override { return model_.has_time; }
    long long getHardwareTime(const string& what) const override {
        if (what != "PPS") return host_time() - epoch_;
        return unlocked_ == "pps" ? 0 : host_time() / kSecond * kSecond - epoch_;
    }
    void setHardwareTime(long long time, const string& what) override {
        if (what == "PPS") epoch_ = (host_time() / kSecond + 1) * kSecond - time;
        if (what.empty()) epoch_ = host_time() - time;
    }

protected:
    // UHD counts the digital shift downwards on receive.
    double carrier(int way, size_t c) const {
        return getFrequency(way, c, "RF") + (way == SOAPY_SDR_TX ? 1 : -1) * getFrequency(way, c, "BB");
    }
    double gain(int way, size_t c) const { return chains_[way][c].gain - kMiddleGain; }

    Tick ticks(long long time) const { return std::llround(time * (rate_ / 1e9L)); }
    long long duration(Tick count) const { return std::llround(count * (1e9L / rate_)); }
    Tick now() const { return ticks(host_time()); }
    Tick on_air(long long device_time) const { return ticks(device_time) + ticks(epoch_); }
    long long on_device(Tick time) const { return duration(time - ticks(epoch_)); }

    const Model model_;
    const double clock_rate_;
    double rate_ = 1e6;

private:
    const string unlocked_;
    Chain chains_[2][kAntennas];
    string clock_source_ = "internal", time_source_ = "internal";
    long long epoch_ = host_time();
};

// A device belongs to the process that has opened it.
class Claim {
public:
    explicit Claim(const Kwargs& args) {
        const string serial = argument(args, "serial", "own");
        if (serial == "own") return;
        file_ = open((argument(args, "air", "") + "." + serial).c_str(), O_RDWR | O_CREAT, 0600);
        if (flock(file_, LOCK_EX | LOCK_NB) == 0) return;
        close(file_);
        throw std::runtime_error("the device is claimed by another process");
    }
    Claim(const Claim&) = delete;
    ~Claim() { close(file_); }

private:
    int file_ = -1;
};

class VirtualRadio : public Controls {
public:
    explicit VirtualRadio(const Kwargs& args)
        : Controls(args),
          claim_(args),
          air_(argument(args, "air", "")),
          propagation_(std::stod(argument(args, "doppler", "2")), std::stod(argument(args, "noise", "-50"))),
          cfo_(std::stod(argument(args, "cfo", "0"))),
          fifo_(std::stod(argument(args, "fifo", "0.05"))),
          turn_on_(std::stod(argument(args, "turn_on", "5e-6"))),
          stall_(std::stod(argument(args, "stall", "0"))),
          diary_(argument(args, "diary", "/dev/null")),
          late_(std::stoll(argument(args, "late", "0"))),
          underflow_(std::stoll(argument(args, "underflow", "0"))),
          overflow_(std::stoll(argument(args, "overflow", "0"))) {}

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    size_t getStreamMTU(Stream*) const override { return kPacket; }
    Stream* setupStream(int way, const string& format, const std::vector<size_t>& channels,
                        const Kwargs& args) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the virtual radio takes fc32 only");
        const int count = channels.size();
        std::lock_guard lock(mutex_);
        check_stream(model_, clock_rate_, count, streaming_[!way]);
        streaming_[way] = count;
        return reinterpret_cast<Stream*>(new Flow{way, count, std::stoi(argument(args, "WIRE", "sc16").substr(2))});
    }
    void closeStream(Stream* stream) override {
        std::lock_guard lock(mutex_);
        streaming_[flow_of(stream).direction] = 0;
        delete &flow_of(stream);
    }

    int activateStream(Stream* stream, int flags, long long time, size_t) override {
        Flow& flow = flow_of(stream);
        if (flow.direction == SOAPY_SDR_TX) return 0;
        // As on a USRP, nothing else would align the channels.
        if (model_.is_usrp && flow.channels > 1 && !(flags & SOAPY_SDR_HAS_TIME)) return SOAPY_SDR_NOT_SUPPORTED;
        flow.position = flags & SOAPY_SDR_HAS_TIME ? on_air(time) : now();
        flow.running = true;
        return 0;
    }
    int deactivateStream(Stream* stream, int, long long) override {
        flow_of(stream).running = false;
        flow_of(stream).gathered.clear();
        return 0;
    }

    int writeStream(Stream* stream, const void* const* buffers, size_t wanted, int& flags, long long time,
                    long timeout) override {
        Flow& flow = flow_of(stream);
        if (!buffers[0]) return wanted;  // gr-uhd ends its stream with a packet of no samples
        const int count = std::min(wanted, kPacket);
        if (!wait_for_room(count, timeout)) return SOAPY_SDR_TIMEOUT;
        if (model_.chunk) return gather(flow, static_cast<const Sample*>(buffers[0]), count);
        const bool first = !flow.running;
        if (first) begin_burst(flow, flags & SOAPY_SDR_HAS_TIME, time);
        if (!wait_for(flow.position + count - Tick(kPages) * kPage / 2, timeout)) {
            if (first) flow.running = false, bursts_--;
            return SOAPY_SDR_TIMEOUT;
        }
        send_packet(flow, buffers, count);
        if (size_t(count) == wanted && flags & SOAPY_SDR_END_BURST) end_burst(flow);
        return count;
    }

    int readStream(Stream* stream, void* const* buffers, size_t wanted, int& flags, long long& time,
                   long timeout) override {
        Flow& flow = flow_of(stream);
        const int count = std::min(wanted, 16 * kPacket);
        if (!flow.running || !wait_for(flow.position + count, timeout)) return SOAPY_SDR_TIMEOUT;
        if (now() - flow.position - count > fifo_ * rate_) {
            flow.position = now();
            return SOAPY_SDR_OVERFLOW;
        }
        if (overflow_ && heard_ >= overflow_) {
            heard_ = 0, flow.position += kInjectedLoss;
            return SOAPY_SDR_OVERFLOW;
        }
        if (model_.has_time) flags = SOAPY_SDR_HAS_TIME, time = on_device(flow.position);
        receive(flow, buffers, count);
        return count;
    }

    int readStreamStatus(Stream*, size_t& channels, int& flags, long long& time, long timeout) override {
        std::unique_lock lock(mutex_);
        const long long deadline = host_time() + 1000LL * timeout;
        const auto due = [&] { return reports_.empty() ? LLONG_MAX : duration(reports_.front().time); };
        while (due() > host_time()) {
            if (host_time() >= deadline) return SOAPY_SDR_TIMEOUT;
            reported_.wait_for(lock, nanoseconds(std::min(due(), deadline) - host_time()));
        }
        const Report report = reports_.front();
        reports_.pop_front();
        channels = 1 << report.channel, time = on_device(report.time);
        flags = SOAPY_SDR_HAS_TIME | (report.code ? 0 : SOAPY_SDR_END_BURST);
        return report.code;
    }

private:
    struct Report {
        int code, channel;  // a code of 0 acknowledges a burst
        Tick time;
    };

    static Flow& flow_of(Stream* stream) { return *reinterpret_cast<Flow*>(stream); }

    // Sleeps until a sample's time, but for no more than `timeout` microseconds. True if it has come.
    bool wait_for(Tick time, long timeout) const {
        const nanoseconds left(duration(time) - host_time()), most = microseconds(timeout);
        std::this_thread::sleep_for(std::min(left, most));
        return left <= most;
    }

    // True once the radio's buffer has room for so many samples.
    bool wait_for_room(int count, long timeout) {
        while (!queued_.empty() && (queued_.front().first <= now() || held_ + count > model_.buffer)) {
            if (!wait_for(queued_.front().first, timeout)) return false;
            held_ -= queued_.front().second;
            queued_.pop_front();
        }
        return true;
    }

    // Each channel reports for itself, and with the time at which the radio noticed.
    void report(const Flow& flow, int code, Tick time) {
        std::lock_guard lock(mutex_);
        for (int c = 0; c < flow.channels; c++) reports_.push_back({code, c, time});
        while (reports_.size() > 1000) reports_.pop_front();  // as UHD's queue for a B210 does
        reported_.notify_one();
    }

    void begin_burst(Flow& flow, bool timed, long long time) {
        if (++bursts_ == 3) std::this_thread::sleep_for(std::chrono::duration<double>(stall_));
        flow.start = flow.position = timed ? on_air(time) : std::max<Tick>(now() + kPacket, busy_until_);
        flow.running = true, flow.timed = timed, flow.fault = 0;
    }

    void end_burst(Flow& flow) {
        flow.running = false;
        if (!flow.fault) report(flow, 0, flow.position - 1);
        const char* fate = !flow.fault ? "sent" : flow.fault == SOAPY_SDR_TIME_ERROR ? "late" : "underflow";
        diary_ << fate << ' ' << flow.position - flow.start << std::endl;
    }

    void send_packet(Flow& flow, const void* const* buffers, int count) {
        const bool first = flow.position == flow.start;
        if (!flow.timed) {
            if (flow.position < now()) flow.position = now() + kPacket;  // it goes on after a gap
        } else if (flow.fault) {
            report(flow, SOAPY_SDR_TIME_ERROR, busy_until_ = std::max(now(), busy_until_));
        } else if (flow.position < now() || is_nth(bursts_, first ? late_ : underflow_)) {
            flow.fault = first ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_UNDERFLOW;
            busy_until_ = first ? std::max(now(), flow.position + kInjectedDelay) : flow.position;
            report(flow, flow.fault, busy_until_);
        }
        if (flow.fault) {
            flow.position += count;
            return;
        }
        transmit(flow, buffers, count);
        queued_.push_back({busy_until_ = flow.position, count});
        held_ += count;
    }

    // For a driver that sends only whole chunks, and pays no heed to the end of a burst.
    int gather(Flow& flow, const Sample* samples, int count) {
        count = std::min<int>(count, model_.chunk - flow.gathered.size());
        flow.gathered.insert(flow.gathered.end(), samples, samples + count);
        if (int(flow.gathered.size()) < model_.chunk) return count;
        if (!flow.running) begin_burst(flow, false, 0);
        const void* chunk = flow.gathered.data();
        send_packet(flow, &chunk, model_.chunk);
        flow.gathered.clear();
        return count;
    }

    void transmit(Flow& flow, const void* const* buffers, int count) {
        const double settling = turn_on_ * rate_;
        for (int done = 0, step; done < count; done += step, flow.position += step) {
            const int first = flow.position % kPage;
            const Tick age = flow.position - flow.start;
            step = std::min(count - done, kPage - first);
            Page& page = air_.claim(flow.position, flow.channels, carrier(SOAPY_SDR_TX, 0), gain(SOAPY_SDR_TX, 0));
            for (int c = 0; c < flow.channels; c++) {
                const float* parts = static_cast<const float*>(buffers[c]) + 2 * done;
                int16_t* out = &page.samples[c][2 * first];
                for (int i = 0; i < 2 * step; i++) out[i] = on_wire(to_converter(parts[i]), flow.bits);
                for (int i = 0; i < 2 * step && age + i / 2 < 10 * settling; i++)
                    out[i] *= 1 - std::exp(-(age + i / 2) / settling);
            }
        }
    }

    void receive(Flow& flow, void* const* buffers, int count) {
        for (int done = 0, step; done < count; done += step, flow.position += step) {
            step = std::min<int>(count - done, kPage - flow.position % kPage);
            const Page* page = air_.find(flow.position);
            heard_ += page ? step : 0;
            for (int c = 0; c < flow.channels; c++) {
                const double offset = page ? page->frequency - carrier(SOAPY_SDR_RX, c) + cfo_ : 0;
                float* out = static_cast<float*>(buffers[c]) + 2 * done;
                propagation_.receive(page, c, flow.position, step, rate_, offset, gain(SOAPY_SDR_RX, c), out);
                for (int i = 0; flow.bits < 16 && i < 2 * step; i++)
                    out[i] = from_converter(on_wire(to_converter(out[i]), flow.bits));
            }
        }
    }

    Claim claim_;
    Air air_;
    Propagation propagation_;
    const double cfo_, fifo_, turn_on_, stall_;
    std::ofstream diary_;
    const long long late_, underflow_, overflow_;
    long long bursts_ = 0, heard_ = 0;
    int streaming_[2] = {0, 0};  // channels, in each direction
    std::deque<std::pair<Tick, int>> queued_;  // the end and length of each packet that waits
    Tick held_ = 0, busy_until_ = 0;           // their samples; the end of the last
    std::mutex mutex_;
    std::condition_variable reported_;
    std::deque<Report> reports_;
};

SoapySDR::KwargsList find(const Kwargs& args) {
    if (argument(args, "driver", "") != "virtual") return {};
    Kwargs found = args;
    found.emplace("serial", "own");
    return {found};
}

SoapySDR::Device* make(const Kwargs& args) { return new VirtualRadio(args); }

const SoapySDR::Registry registration("virtual", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
