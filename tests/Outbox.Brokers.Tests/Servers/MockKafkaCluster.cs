using System.Runtime.InteropServices;
using System.Text;
using Confluent.Kafka;

namespace Outbox.Brokers.Tests;

/// <summary>
/// The cluster built into librdkafka, which speaks the Kafka protocol on loopback. The .NET client does not wrap its
/// controls.
/// </summary>
public sealed class MockKafkaCluster : IDisposable
{
    private const string Library = "librdkafka";
    private const int AllBrokers = -1;
    private const short ProduceRequest = 0;

    private readonly nint _owner;
    private readonly nint _cluster;

    /// <summary>
    /// The main build needs a SASL library that Debian lacks. The client then falls back to another build, and so does
    /// this.
    /// </summary>
    static MockKafkaCluster() =>
        NativeLibrary.SetDllImportResolver(typeof(MockKafkaCluster).Assembly, (name, assembly, path) =>
            NativeLibrary.TryLoad(name, assembly, path, out var main)
                ? main
                : NativeLibrary.Load($"centos8-{name}", assembly, path)
        );

    public MockKafkaCluster()
    {
        var (config, error) = (rd_kafka_conf_new(), new byte[512]);
        Assert.Equal(0, rd_kafka_conf_set(config, Text("test.mock.num.brokers"), Text("3"), error, error.Length));
        Assert.Equal(0, rd_kafka_conf_set(config, Text("log_level"), Text("0"), error, error.Length));
        _owner = rd_kafka_new(0, config, error, error.Length);
        Assert.True(_owner != 0, Encoding.UTF8.GetString(error));
        _cluster = rd_kafka_handle_mock_cluster(_owner);
        rd_kafka_mock_group_initial_rebalance_delay_ms(_cluster, 0);
    }

    public string Servers => Marshal.PtrToStringUTF8(rd_kafka_mock_cluster_bootstraps(_cluster));

    public void CreateTopic(string topic, int partitions) =>
        Assert.Equal(0, rd_kafka_mock_topic_create(_cluster, Text(topic), partitions, 3));

    public void Stop() => Assert.Equal(0, rd_kafka_mock_broker_set_down(_cluster, AllBrokers));

    public void Start() => Assert.Equal(0, rd_kafka_mock_broker_set_up(_cluster, AllBrokers));

    public void FailNextProduceRequests(params ErrorCode[] errors) =>
        rd_kafka_mock_push_request_errors_array(
            _cluster,
            ProduceRequest,
            errors.Length,
            Array.ConvertAll(errors, error => (int)error)
        );

    public void Dispose() => rd_kafka_destroy(_owner);

    private static byte[] Text(string text) => Encoding.UTF8.GetBytes($"{text}\0");

    [DllImport(Library)]
    private static extern nint rd_kafka_conf_new();

    [DllImport(Library)]
    private static extern int rd_kafka_conf_set(
        nint config,
        byte[] name,
        byte[] value,
        [Out] byte[] error,
        nint errorSize
    );

    [DllImport(Library)]
    private static extern nint rd_kafka_new(int type, nint config, [Out] byte[] error, nint errorSize);

    [DllImport(Library)]
    private static extern void rd_kafka_destroy(nint client);

    [DllImport(Library)]
    private static extern nint rd_kafka_handle_mock_cluster(nint client);

    [DllImport(Library)]
    private static extern nint rd_kafka_mock_cluster_bootstraps(nint cluster);

    [DllImport(Library)]
    private static extern void rd_kafka_mock_group_initial_rebalance_delay_ms(nint cluster, int delay);

    [DllImport(Library)]
    private static extern int rd_kafka_mock_topic_create(nint cluster, byte[] topic, int partitions, int replicas);

    [DllImport(Library)]
    private static extern int rd_kafka_mock_broker_set_down(nint cluster, int broker);

    [DllImport(Library)]
    private static extern int rd_kafka_mock_broker_set_up(nint cluster, int broker);

    [DllImport(Library)]
    private static extern void rd_kafka_mock_push_request_errors_array(
        nint cluster,
        short request,
        nint count,
        int[] errors
    );
}
