namespace Outbox.Handlers;

/// <summary>Marks saga classes, which look like handlers and cannot run as ordinary ones.</summary>
internal interface ISaga;
