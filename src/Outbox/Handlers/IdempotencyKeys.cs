using System.Security.Cryptography;

namespace Outbox.Handlers;

/// <summary>
/// Derives <see cref="HandlerContext.IdempotencyKey"/>. Other systems store it, so it must never change.
/// </summary>
internal static class IdempotencyKeys
{
    /// <summary>A version 8 UUID from the SHA-256 of both ids.</summary>
    public static string For(Guid eventId, Guid handlerUid)
    {
        var hash = SHA256.HashData([
            .. eventId.ToByteArray(bigEndian: true),
            .. handlerUid.ToByteArray(bigEndian: true),
        ]);
        hash[6] = (byte)((hash[6] & 0x0F) | 0x80);
        hash[8] = (byte)((hash[8] & 0x3F) | 0x80);
        return new Guid(hash.AsSpan(0, 16), bigEndian: true).ToString();
    }
}
