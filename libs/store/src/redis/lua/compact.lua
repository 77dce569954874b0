-- Replaces the first partials of a pane with their merger. The pane's count of changes stays as it is.
-- KEYS[2]  leases
-- KEYS[3]  the query's index of panes
-- KEYS[4]  the pane's list of partials
-- ARGV[2]  the lease's name
-- ARGV[3]  its epoch
-- ARGV[4]  the pane's start
-- ARGV[5]  the number of the last change that the merger holds
-- ARGV[6]  the merger
-- Errors   FENCED

if not holds(KEYS[2], ARGV[2], ARGV[3]) then
  return FENCED
end
local later = numberAt(KEYS[3], ARGV[4]) - ARGV[5]
if later < 0 or redis.call('LLEN', KEYS[4]) <= later + 1 then
  return 0
end
redis.call('LTRIM', KEYS[4], digits(-later - 1), -1)
redis.call('LSET', KEYS[4], 0, ARGV[6])
return 1
