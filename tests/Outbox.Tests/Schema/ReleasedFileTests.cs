using System.Security.Cryptography;

namespace Outbox.Tests.Schema;

/// <summary>
/// Users' databases have already run the released migrations, and the stored fixtures stand for those databases.
/// A release adds its files here. A hash is never updated.
/// </summary>
public sealed class ReleasedFileTests
{
    public static TheoryData<string, string> Migrations { get; } =
        new()
        {
            { "postgresql/001_tables.sql", "41eba545ea5f2775a094b3aaef8cb3da35d21df4a111acbe2036539f4a4ea605" },
            { "postgresql/002_views.sql", "dca525e5f977079e3dd363fd178421e30bf79d6b4f48aeb30c24f631e0bafb44" },
            { "postgresql/003_raise.sql", "4bcf7eb9911159e53888692bc8c89bca9057f4ecafde4e19d8f2cccd4f7bde76" },
            { "postgresql/004_fan_out.sql", "7d318b59d108d049f9bf06ce6ca5f56c28dca60d2b6ff0b26e7177fbb674bcb0" },
            { "postgresql/005_gates.sql", "5625587a60f2f655d023daae46e17b3a7ec0ef257668194e4583b025d67174ee" },
            { "postgresql/006_claims.sql", "513ec0be0bb769bcfdf51e4810b6df893e84a11e33c2461d1d0308f9b9307987" },
            { "postgresql/007_liveness.sql", "81c8789e43adc09a839e92bbed421f2d175615f06d12134363abd1e5a053d90a" },
            { "postgresql/008_operations.sql", "2173f96fbc2629a416b65950f7dba03da2add5afa3624b6a2de40a3583b024ee" },
            { "sqlite/001_initial.sql", "54acffb9b88b27e384a0319aaa06046b806ee2c0cf73c8ff50e8b8a11d631718" },
        };

    public static TheoryData<string, string> Fixtures { get; } =
        new()
        {
            { "0.1.0.db", "4360d1610d826e6a86fe312519143b7386840f1456f1057115780b90bda551de" },
            { "0.1.0.sql", "1a2bc380caabaab82151b9a81251dd6cdf434c4996068bb56117047f36275240" },
        };

    [Theory]
    [MemberData(nameof(Migrations))]
    public void Released_migration_is_unchanged(string file, string sha256) =>
        AssertUnchanged($"migrations/{file}", sha256, "Restore it, and make the change in a new migration.");

    [Theory]
    [MemberData(nameof(Fixtures))]
    public void Stored_database_of_a_release_is_unchanged(string file, string sha256) =>
        AssertUnchanged($"tests/Outbox.Tests/StoredData/{file}", sha256, "Restore it, and add a new file instead.");

    private static void AssertUnchanged(string file, string releasedHash, string advice)
    {
        var path = Path.Combine(FindRepository(), file);
        Assert.True(File.Exists(path), $"{file} was released, and has been renamed or removed. {advice}");

        var hash = Convert.ToHexStringLower(SHA256.HashData(File.ReadAllBytes(path)));
        Assert.True(hash == releasedHash, $"{file} was released, and has been changed. {advice}");
    }

    private static string FindRepository()
    {
        var folder = new DirectoryInfo(AppContext.BaseDirectory);
        while (!File.Exists(Path.Combine(folder.FullName, "Outbox.sln")))
        {
            folder = folder.Parent ?? throw new InvalidOperationException("The tests must run inside the repository.");
        }

        return folder.FullName;
    }
}
