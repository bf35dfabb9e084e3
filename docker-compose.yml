# For the demo: docker compose up -d, then
#   dotnet run --project demo -- --postgres "Host=127.0.0.1;Username=shop;Password=shop;Database=shop"
services:
  postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: shop
      POSTGRES_PASSWORD: shop
      POSTGRES_DB: shop
    ports:
      - "127.0.0.1:5432:5432"
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "shop"]
      interval: 2s
