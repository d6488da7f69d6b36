# The bank of t/059_bank.pl, with MariaDB as its node "stock".
# Needs: mariadb
use strict;
use warnings;

use Carp         qw(croak);
use Llr::Command qw(source_path);

# These have INIT blocks, which do not run in a file that is loaded later.
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;

local $ENV{STOCK} = 'mariadb';
do(source_path('t/059_bank.pl')) or croak "the bank did not run: $@ $!";
