// A SoapySDR module for tests. It remembers its settings, and forwards its stream calls to C functions whose
// addresses come as device arguments: a test's callbacks, or the simulator. With none, it receives silence.
//
//   log=PATH      append each setting to this file
//   most=N        read or write at most N samples a call
//   mtu=N         its block
//   deaf=NAME     accept this setter and ignore it, as drivers do with those that they lack
//   broken=1      throw from the stream calls
//   chatty=1      print and log as real drivers do
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <fstream>
#include <stdexcept>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using std::string;
using Names = std::vector<string>;

struct Port {
    void *device, *stream;
    size_t channels;
};

class StandIn : public SoapySDR::Device {
public:
    explicit StandIn(const Kwargs &args) : args_(args)
    {
        if (args.count("absent")) throw std::runtime_error("no device found");
        log("make " + SoapySDR::KwargsToString(args));
        if (chatty_) {
            std::puts("-- stand-in banner --");
            SoapySDR::log(SOAPY_SDR_INFO, "hello");
        }
    }
    ~StandIn() override { log("unmake"); }

    size_t getNumChannels(int direction) const override { return number(side(direction) + "_channels", 1); }
    bool getFullDuplex(int, size_t) const override { return number("duplex", 1); }
    string getNativeStreamFormat(int, size_t, double &fullScale) const override
    {
        fullScale = number("full_scale", 32768);
        return "CS16";
    }

    Names listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int d, size_t c, const string &name) override { set(d, c, "antenna", name); }
    string getAntenna(int d, size_t c) const override { return get(d, c, "antenna"); }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 40}; }
    void setGain(int d, size_t c, double db) override { set(d, c, "gain", text(db)); }
    double getGain(int d, size_t c) const override { return std::stod(get(d, c, "gain")); }
    void setFrequency(int d, size_t c, double hz, const Kwargs &) override { set(d, c, "frequency", text(hz)); }
    double getFrequency(int d, size_t c) const override { return std::stod(get(d, c, "frequency")); }
    void setSampleRate(int d, size_t c, double hz) override { set(d, c, "rate", text(number("only_rate", hz))); }
    double getSampleRate(int d, size_t c) const override { return std::stod(get(d, c, "rate")); }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int d, size_t c, bool on) override { set(d, c, "agc", text(on)); }
    bool hasDCOffsetMode(int, size_t) const override { return true; }
    void setDCOffsetMode(int d, size_t c, bool on) override { set(d, c, "dc", text(on)); }
    bool hasIQBalanceMode(int, size_t) const override { return true; }
    void setIQBalanceMode(int d, size_t c, bool on) override { set(d, c, "iq", text(on)); }
    void writeSetting(const string &key, const string &value) override { set(SOAPY_SDR_RX, 0, key, value); }
    string readSetting(const string &key) const override { return get(SOAPY_SDR_RX, 0, key); }

    bool hasHardwareTime(const string &) const override { return number("has_time", 1); }
    long long getHardwareTime(const string &) const override
    {
        return clock_ ? clock_(ports_[SOAPY_SDR_RX].device, "") : 0;
    }

    Stream *setupStream(int direction, const string &format, const std::vector<size_t> &channels,
                        const Kwargs &args) override
    {
        log(side(direction) + " setup " + format + " " + SoapySDR::KwargsToString(args));
        ports_[direction] = {address<void *>(side(direction) + "_device"), address<void *>(side(direction) + "_stream"),
                             channels.size()};
        return reinterpret_cast<Stream *>(&ports_[direction]);
    }
    size_t getStreamMTU(Stream *) const override { return number("mtu", 1024); }
    int activateStream(Stream *stream, int flags, long long, size_t) override
    {
        log(side(stream) + " activate flags " + text(flags));
        return args_.count("refuse_start") ? SOAPY_SDR_NOT_SUPPORTED : 0;
    }
    int deactivateStream(Stream *stream, int, long long) override
    {
        log(side(stream) + " deactivate");
        if (args_.count("on_stop")) address<void (*)()>("on_stop")();
        if (args_.count("refuse_stop")) throw std::runtime_error("the device is gone");
        return 0;
    }

    int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &ns, long us) override
    {
        const Port &port = *reinterpret_cast<Port *>(stream);
        if (broken_) throw std::runtime_error("the FPGA is too hot");
        if (chatty_) {
            SoapySDR::log(SOAPY_SDR_SSI, "O");
            SoapySDR::log(SOAPY_SDR_WARNING, "running warm");
        }
        count = std::min(count, most_);
        if (read_) return read_(port.device, port.stream, buffers, count, &flags, &ns, us);
        for (size_t k = 0; k < port.channels; ++k) std::memset(buffers[k], 0, 4 * count);
        flags = 0;
        return int(count);
    }
    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags, long long ns, long us) override
    {
        const Port &port = *reinterpret_cast<Port *>(stream);
        if (broken_) throw std::runtime_error("the FPGA is too hot");
        if (count > most_) flags &= ~SOAPY_SDR_END_BURST;
        count = std::min(count, most_);
        return write_ ? write_(port.device, port.stream, buffers, count, &flags, ns, us) : int(count);
    }
    int readStreamStatus(Stream *stream, size_t &mask, int &flags, long long &ns, long us) override
    {
        const Port &port = *reinterpret_cast<Port *>(stream);
        return status_ ? status_(port.device, port.stream, &mask, &flags, &ns, us) : SOAPY_SDR_TIMEOUT;
    }

private:
    static string side(int direction) { return direction == SOAPY_SDR_RX ? "rx" : "tx"; }
    string side(Stream *stream) const { return side(int(reinterpret_cast<Port *>(stream) - ports_)); }
    static string text(double value)
    {
        char digits[32];
        std::snprintf(digits, sizeof digits, "%.10g", value);
        return digits;
    }
    double number(const string &key, double fallback) const
    {
        return args_.count(key) ? std::stod(args_.at(key)) : fallback;
    }
    template <typename Pointer> Pointer address(const string &key) const
    {
        return reinterpret_cast<Pointer>(args_.count(key) ? size_t(std::stoull(args_.at(key))) : 0);
    }
    void log(const string &line) const
    {
        if (args_.count("log")) std::ofstream(args_.at("log"), std::ios::app) << line << "\n";
    }
    void set(int direction, size_t channel, const string &name, const string &value)
    {
        if (args_.count("deaf") && args_.at("deaf") == name) return;
        const string key = side(direction) + text(channel) + " " + name;
        log(key + " " + (values_[key] = value));
    }
    string get(int direction, size_t channel, const string &name) const
    {
        const auto found = values_.find(side(direction) + text(channel) + " " + name);
        return found == values_.end() ? "0" : found->second;
    }

    using Read = int (*)(void *, void *, void *const *, size_t, int *, long long *, long);
    using Write = int (*)(void *, void *, const void *const *, size_t, int *, long long, long);
    using Status = int (*)(void *, void *, size_t *, int *, long long *, long);
    using Clock = long long (*)(void *, const char *);

    const Kwargs args_;
    const bool chatty_ = args_.count("chatty"), broken_ = args_.count("broken");
    const size_t most_ = size_t(number("most", 1e9));
    const Read read_ = address<Read>("read");
    const Write write_ = address<Write>("write");
    const Status status_ = address<Status>("status");
    const Clock clock_ = address<Clock>("clock");
    Kwargs values_;
    Port ports_[2] = {};
};

SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }
SoapySDR::Device *make(const Kwargs &args) { return new StandIn(args); }

// It also answers to the names of the drivers that tests/drivers cannot run.
const SoapySDR::Registry asItself("standin", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asBladeRf("bladerf", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asLime("lime", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry asPluto("plutosdr", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
