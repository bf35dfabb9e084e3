using Microsoft.Extensions.Logging;

namespace Outbox.Relaying;

/// <summary>What an inbox lends to its broker's side.</summary>
/// <param name="Name">The inbox's name.</param>
/// <param name="Services">The application's services.</param>
/// <param name="Positions">How far it has read.</param>
/// <param name="Logger">The outbox's logger.</param>
internal sealed record InboxContext(string Name, IServiceProvider Services, InboxPositions Positions, ILogger Logger);
