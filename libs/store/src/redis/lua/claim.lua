-- Ties a token to the digest of a request.
-- KEYS[2]  tokens, scored by when they are forgotten
-- ARGV[2]  the token
-- ARGV[3]  the digest
-- ARGV[4]  milliseconds to remember it
-- Returns  new | repeat | conflict

local now = nowMicros()
local used, tied = ARGV[2] .. '?', ARGV[2] .. '=' .. ARGV[3]
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', digits(now))
if redis.call('ZSCORE', KEYS[2], used) then
  return redis.call('ZSCORE', KEYS[2], tied) and 'repeat' or 'conflict'
end
local untilMicros = digits(now + ARGV[4] * 1000)
redis.call('ZADD', KEYS[2], untilMicros, used, untilMicros, tied)
return 'new'
