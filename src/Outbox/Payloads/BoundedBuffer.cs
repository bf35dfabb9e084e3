using System.Buffers;

namespace Outbox.Payloads;

/// <summary>
/// Stops the serializer at the limit, so that a huge or endless payload is refused without being written out.
/// </summary>
internal sealed class BoundedBuffer(int maxBytes) : IBufferWriter<byte>
{
    private byte[] _bytes = [];
    private int _count;

    public bool IsExceeded => _count > maxBytes;

    public void Advance(int count)
    {
        _count += count;
        if (IsExceeded)
        {
            throw new InvalidOperationException("The payload is too large.");
        }
    }

    public Memory<byte> GetMemory(int sizeHint = 0)
    {
        if (_bytes.Length - _count < Math.Max(sizeHint, 1))
        {
            var larger = ArrayPool<byte>.Shared.Rent(Math.Max(_count + sizeHint + 1, _count * 2));
            _bytes.AsSpan(0, _count).CopyTo(larger);
            ArrayPool<byte>.Shared.Return(_bytes);
            _bytes = larger;
        }

        return _bytes.AsMemory(_count);
    }

    public Span<byte> GetSpan(int sizeHint = 0) => GetMemory(sizeHint).Span;

    public byte[] ToArray()
    {
        var written = _bytes[.._count];
        ArrayPool<byte>.Shared.Return(_bytes);
        _bytes = [];
        return written;
    }
}
