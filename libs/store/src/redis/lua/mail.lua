-- Sends a message to a process, or gives it those that it has not had. A mailbox that nobody writes to expires.
-- KEYS[2]  the mailbox. Its name is also the channel on which its owner is woken
-- ARGV[2]  send | receive
-- ARGV[3]  send: the message. receive: the id of the last one that the owner has had
-- Returns  receive: the later messages, as XRANGE gives them

-- A message must outlast any freeze of its receiver that a lease can, since its sender waits for the answer.
local KEEP_MS = 24 * 3600 * 1000

if ARGV[2] == 'send' then
  redis.call('XADD', KEYS[2], '*', 'text', ARGV[3])
  redis.call('PEXPIRE', KEYS[2], KEEP_MS)
  return redis.call('PUBLISH', KEYS[2], '')
end
redis.call('XTRIM', KEYS[2], 'MINID', ARGV[3])
return redis.call('XRANGE', KEYS[2], '(' .. ARGV[3], '+')
