-- Notes that a worker or sealer is alive, and lists those that are.
-- KEYS[2]  those of its role, scored by when they count as gone
-- ARGV[2]  the worker
-- ARGV[3]  milliseconds until it counts as gone; 0 to leave
-- ARGV[4]  its revision
-- Errors   OUTDATED if another revision is in force. The worker then counts as gone, so that it keeps no share

if ARGV[3] ~= '0' and (redis.call('HGET', meta, 'revision') or '') ~= ARGV[4] then
  redis.call('ZREM', KEYS[2], ARGV[2])
  return redis.error_reply('OUTDATED revision')
end
local now = nowMicros()
redis.call('ZADD', KEYS[2], digits(now + ARGV[3] * 1000), ARGV[2])
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', digits(now))
return redis.call('ZRANGE', KEYS[2], 0, -1)
