// Joins tap devices to one channel of ns-3's 802.11 model, and keeps the model in step with the wall clock.
// wifi_channel.py builds and starts it. It prints each radio's MAC address, and then runs until standard input closes.
// Its last line is the longest time, in seconds, for which the model was behind the clock.

#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/wifi-module.h>
#include <poll.h>
#include <unistd.h>

#include <chrono>
#include <deque>
#include <iostream>
#include <sstream>

namespace {
using namespace ns3;

constexpr timespec TICK{0, 700'000};  // the longest sleep, and so the most by which a frame reaches its host late
constexpr double SPREAD = 500e-6;     // seconds; frames that one wake finds on two taps were not sent at one instant
constexpr size_t DTIM_FRAMES = 128;   // that Linux holds while a station dozes

struct Settings {
    std::string taps, losses, group, unicast;
    bool accessPoint = false;
    double dtim = 0;
};

// Spoils data frames by their transmitter. The MAC then retries them, or not, as it would on a weak link.
class Fading : public ErrorModel {
  public:
    std::map<Mac48Address, double> lossFrom;

  private:
    bool DoCorrupt(Ptr<Packet> packet) override {
        WifiMacHeader header;
        packet->PeekHeader(header);
        return header.IsData() && random->GetValue() < lossFrom[header.GetAddr2()];
    }
    void DoReset() override {}
    Ptr<UniformRandomVariable> random = CreateObject<UniformRandomVariable>();
};

// One host's tap, and the radio behind it.
class Port {
  public:
    Port(int tap, Ptr<WifiNetDevice> radio, double dtim) : tap(tap), radio(radio), dtim(Seconds(dtim)) {
        radio->SetPromiscReceiveCallback(MakeCallback(&Port::Receive, this));
        radio->GetPhy()->SetPostReceptionErrorModel(fading);
    }

    Mac48Address Mac() const { return Mac48Address::ConvertFrom(radio->GetAddress()); }

    void ReadTap() {
        handedOver = Max(handedOver, Simulator::Now() + Seconds(random->GetValue(0, SPREAD)));
        uint8_t buffer[2000];
        ssize_t length;
        while ((length = read(tap, buffer, sizeof buffer)) > 0)
            Simulator::ScheduleWithContext(radio->GetNode()->GetId(), handedOver - Simulator::Now(), &Port::Accept,
                                           this, Create<Packet>(buffer, length));
    }

    const int tap;
    const Ptr<Fading> fading = CreateObject<Fading>();

  private:
    // ns-3 has no power save, so what an access point does for a dozing station is done here.
    void Accept(Ptr<Packet> packet) {
        EthernetHeader header;
        packet->PeekHeader(header);
        if (dtim.IsZero() || !header.GetDestination().IsGroup()) return Send(packet);
        if (buffered.empty()) Simulator::Schedule(dtim - Rem(Simulator::Now(), dtim), &Port::Beacon, this);
        buffered.push_back(packet);
        if (buffered.size() > DTIM_FRAMES) buffered.pop_front();
    }

    void Beacon() {
        for (auto& packet : buffered) Send(packet);
        buffered.clear();
    }

    void Send(Ptr<Packet> packet) {
        EthernetHeader header;
        packet->RemoveHeader(header);
        radio->Send(packet, header.GetDestination(), header.GetLengthType());
    }

    bool Receive(Ptr<NetDevice>, Ptr<const Packet> payload, uint16_t protocol, const Address& source,
                 const Address& destination, NetDevice::PacketType type) {
        if (type == NetDevice::PACKET_OTHERHOST) return false;
        EthernetHeader header;
        header.SetSource(Mac48Address::ConvertFrom(source));
        header.SetDestination(Mac48Address::ConvertFrom(destination));
        header.SetLengthType(protocol);
        auto packet = payload->Copy();
        packet->AddHeader(header);
        uint8_t buffer[2000];
        return write(tap, buffer, packet->CopyData(buffer, sizeof buffer)) >= 0;
    }

    const Ptr<WifiNetDevice> radio;
    const Time dtim;
    const Ptr<UniformRandomVariable> random = CreateObject<UniformRandomVariable>();
    Time handedOver;
    std::deque<Ptr<Packet>> buffered;
};

template <typename Number>
std::vector<Number> Split(const std::string& list) {
    std::vector<Number> numbers;
    std::istringstream stream(list);
    for (std::string word; std::getline(stream, word, ',');) numbers.push_back(std::stod(word));
    return numbers;
}

// All radios stand at one spot, so each senses every other, and only Fading and collisions lose frames.
NetDeviceContainer MakeRadios(const Settings& settings, uint32_t count) {
    NodeContainer nodes(count);
    MobilityHelper().Install(nodes);
    YansWifiPhyHelper phy;
    phy.SetChannel(YansWifiChannelHelper::Default().Create());
    phy.Set("ChannelSettings", StringValue("{40, 20, BAND_5GHZ, 0}"));
    WifiHelper wifi;
    wifi.SetStandard(settings.unicast.rfind("Ht", 0) == 0 ? WIFI_STANDARD_80211n : WIFI_STANDARD_80211a);
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "NonUnicastMode", StringValue(settings.group),
                                 "DataMode", StringValue(settings.unicast));
    Config::SetDefault("ns3::WifiMac::Ssid", SsidValue(Ssid("pncd")));
    // A beacon that waits behind a full queue is no reason to leave the network.
    Config::SetDefault("ns3::StaWifiMac::MaxMissedBeacons", UintegerValue(10'000));
    NetDeviceContainer radios;
    for (uint32_t i = 0; i < count; i++) {
        WifiMacHelper mac;
        mac.SetType(!settings.accessPoint ? "ns3::AdhocWifiMac" : i ? "ns3::StaWifiMac" : "ns3::ApWifiMac");
        radios.Add(wifi.Install(phy, mac, nodes.Get(i)));
    }
    return radios;
}

void RunFor(Time duration) {
    Simulator::Stop(duration);
    Simulator::Run();
}

// Returns the worst lag.
double FollowTheClock(std::deque<Port>& ports) {
    using Clock = std::chrono::steady_clock;
    std::vector<pollfd> watched;
    for (auto& port : ports) watched.push_back({port.tap, POLLIN, 0});
    watched.push_back({STDIN_FILENO, POLLIN, 0});
    const auto origin = Clock::now() - std::chrono::nanoseconds(Simulator::Now().GetNanoSeconds());
    Time worst;
    while (ppoll(watched.data(), watched.size(), &TICK, nullptr) >= 0 && !watched.back().revents) {
        const Time behind = NanoSeconds(std::chrono::nanoseconds(Clock::now() - origin).count()) - Simulator::Now();
        worst = Max(worst, behind);
        RunFor(behind);
        for (size_t i = 0; i < ports.size(); i++)
            if (watched[i].revents) ports[i].ReadTap();
    }
    return worst.GetSeconds();
}
}  // namespace

int main(int argc, char** argv) {
    Settings settings;
    CommandLine flags;
    flags.AddValue("taps", "A descriptor for each host, with commas", settings.taps);
    flags.AddValue("losses", "For each listener in turn, its loss from each host", settings.losses);
    flags.AddValue("group", "The WifiMode of group frames", settings.group);
    flags.AddValue("unicast", "The WifiMode of unicast frames; those of 802.11n are aggregated", settings.unicast);
    flags.AddValue("access-point", "The first host is one", settings.accessPoint);
    flags.AddValue("dtim", "Seconds between its releases of group frames; 0 holds none", settings.dtim);
    flags.Parse(argc, argv);

    const auto taps = Split<int>(settings.taps);
    const auto radios = MakeRadios(settings, taps.size());
    std::deque<Port> ports;
    for (int tap : taps)
        ports.emplace_back(tap, DynamicCast<WifiNetDevice>(radios.Get(ports.size())), ports.empty() ? settings.dtim : 0);
    const auto losses = Split<double>(settings.losses);
    for (size_t i = 0; i < losses.size(); i++)
        ports.at(i / ports.size()).fading->lossFrom[ports[i % ports.size()].Mac()] = losses[i];

    RunFor(Seconds(3));  // The stations join the network.
    for (auto& port : ports) std::cout << port.Mac() << ' ';
    std::cout << std::endl;
    std::cout << FollowTheClock(ports) << std::endl;
    Simulator::Destroy();
}
