-- Keeps other recoveries out for longer, or lets them in.
-- ARGV[2]  milliseconds from now

return redis.call('HSET', KEYS[2], 'until', digits(nowMicros() + ARGV[2] * 1000))
