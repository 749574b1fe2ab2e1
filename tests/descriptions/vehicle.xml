<?xml version="1.0" encoding="UTF-8"?>
<fx:FIBEX VERSION="4.1.2"
  xmlns:fx="http://www.asam.net/xml/fbx"
  xmlns:ho="http://www.asam.net/xml"
  xmlns:it="http://www.asam.net/xml/fbx/it"
  xmlns:service="http://www.asam.net/xml/fbx/services"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
 <fx:ELEMENTS>
  <fx:ECUS>
   <fx:ECU ID="Provider">
    <ho:SHORT-NAME>Provider</ho:SHORT-NAME>
    <fx:CONNECTORS>
     <fx:CONNECTOR ID="Connector">
      <it:APPLICATION-ENDPOINTS>
       <it:APPLICATION-ENDPOINT ID="Endpoint">
        <it:PROVIDED-SERVICE-INSTANCES>
         <it:PROVIDED-SERVICE-INSTANCE ID="Instance">
          <it:INSTANCE-IDENTIFIER>22136</it:INSTANCE-IDENTIFIER>
          <service:SERVICE-INTERFACE-REF ID-REF="Vehicle"/>
         </it:PROVIDED-SERVICE-INSTANCE>
        </it:PROVIDED-SERVICE-INSTANCES>
       </it:APPLICATION-ENDPOINT>
      </it:APPLICATION-ENDPOINTS>
     </fx:CONNECTOR>
    </fx:CONNECTORS>
   </fx:ECU>
  </fx:ECUS>
  <fx:SERVICE-INTERFACES>
   <fx:SERVICE-INTERFACE xsi:type="service:SERVICE-INTERFACE-TYPE" ID="Vehicle">
    <ho:SHORT-NAME>Vehicle</ho:SHORT-NAME>
    <fx:SERVICE-IDENTIFIER>4660</fx:SERVICE-IDENTIFIER>
    <service:API-VERSION><service:MAJOR>1</service:MAJOR><service:MINOR>0</service:MINOR></service:API-VERSION>
    <service:METHODS>
     <service:METHOD ID="Honk">
      <ho:SHORT-NAME>Honk</ho:SHORT-NAME>
      <service:METHOD-IDENTIFIER>1</service:METHOD-IDENTIFIER>
      <service:INPUT-PARAMETERS>
       <service:INPUT-PARAMETER ID="Honk_times">
        <ho:SHORT-NAME>times</ho:SHORT-NAME>
        <fx:DATATYPE-REF ID-REF="uint8"/>
        <service:POSITION>0</service:POSITION>
       </service:INPUT-PARAMETER>
       <service:INPUT-PARAMETER ID="Honk_pitch">
        <ho:SHORT-NAME>pitch</ho:SHORT-NAME>
        <fx:DATATYPE-REF ID-REF="int16"/>
        <service:POSITION>1</service:POSITION>
       </service:INPUT-PARAMETER>
      </service:INPUT-PARAMETERS>
      <service:RETURN-PARAMETERS>
       <service:RETURN-PARAMETER ID="Honk_left">
        <ho:SHORT-NAME>left</ho:SHORT-NAME>
        <fx:DATATYPE-REF ID-REF="int32"/>
        <service:POSITION>0</service:POSITION>
       </service:RETURN-PARAMETER>
      </service:RETURN-PARAMETERS>
     </service:METHOD>
    </service:METHODS>
    <service:EVENTS>
     <service:EVENT ID="Motion">
      <ho:SHORT-NAME>Motion</ho:SHORT-NAME>
      <service:METHOD-IDENTIFIER>32769</service:METHOD-IDENTIFIER>
      <service:CALL-SEMANTIC>FIRE_AND_FORGET</service:CALL-SEMANTIC>
      <service:INPUT-PARAMETERS>
       <service:INPUT-PARAMETER ID="Motion_state">
        <ho:SHORT-NAME>state</ho:SHORT-NAME>
        <fx:DATATYPE-REF ID-REF="Dynamics"/>
        <service:POSITION>0</service:POSITION>
       </service:INPUT-PARAMETER>
      </service:INPUT-PARAMETERS>
     </service:EVENT>
     <service:EVENT ID="Door">
      <ho:SHORT-NAME>Door</ho:SHORT-NAME>
      <service:METHOD-IDENTIFIER>32771</service:METHOD-IDENTIFIER>
      <service:CALL-SEMANTIC>FIRE_AND_FORGET</service:CALL-SEMANTIC>
      <service:INPUT-PARAMETERS>
       <service:INPUT-PARAMETER ID="Door_angle">
        <ho:SHORT-NAME>angle</ho:SHORT-NAME>
        <fx:DATATYPE-REF ID-REF="uint8"/>
        <service:POSITION>0</service:POSITION>
       </service:INPUT-PARAMETER>
      </service:INPUT-PARAMETERS>
     </service:EVENT>
    </service:EVENTS>
    <service:FIELDS>
     <service:FIELD ID="Mode">
      <ho:SHORT-NAME>Mode</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="uint32"/>
      <service:GETTER><service:METHOD-IDENTIFIER>2</service:METHOD-IDENTIFIER></service:GETTER>
      <service:NOTIFIER><service:NOTIFICATION-IDENTIFIER>32770</service:NOTIFICATION-IDENTIFIER></service:NOTIFIER>
     </service:FIELD>
    </service:FIELDS>
    <service:EVENT-GROUPS>
     <service:EVENT-GROUP ID="Driving">
      <ho:SHORT-NAME>Driving</ho:SHORT-NAME>
      <fx:SERVICE-IDENTIFIER>17509</fx:SERVICE-IDENTIFIER>
      <service:EVENT-REFS><service:EVENT-REF ID-REF="Motion"/></service:EVENT-REFS>
      <service:FIELD-REFS><service:FIELD-REF ID-REF="Mode"/></service:FIELD-REFS>
     </service:EVENT-GROUP>
     <service:EVENT-GROUP ID="Body">
      <ho:SHORT-NAME>Body</ho:SHORT-NAME>
      <fx:SERVICE-IDENTIFIER>17510</fx:SERVICE-IDENTIFIER>
      <service:EVENT-REFS><service:EVENT-REF ID-REF="Door"/></service:EVENT-REFS>
     </service:EVENT-GROUP>
    </service:EVENT-GROUPS>
   </fx:SERVICE-INTERFACE>
  </fx:SERVICE-INTERFACES>
  <fx:DATATYPES>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="uint8">
    <ho:SHORT-NAME>uint8</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_uint8"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="uint16">
    <ho:SHORT-NAME>uint16</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_uint16"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="uint32">
    <ho:SHORT-NAME>uint32</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_uint32"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="uint64">
    <ho:SHORT-NAME>uint64</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_uint64"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="int8">
    <ho:SHORT-NAME>int8</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_int8"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="int16">
    <ho:SHORT-NAME>int16</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_int16"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="int32">
    <ho:SHORT-NAME>int32</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_int32"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="float">
    <ho:SHORT-NAME>float</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_float"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="double">
    <ho:SHORT-NAME>double</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_double"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="bool">
    <ho:SHORT-NAME>bool</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_bool"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMMON-DATATYPE-TYPE" ID="string">
    <ho:SHORT-NAME>string</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_string"/>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:ENUM-DATATYPE-TYPE" ID="Gear">
    <ho:SHORT-NAME>Gear</ho:SHORT-NAME>
    <fx:CODING-REF ID-REF="c_uint8"/>
    <fx:ENUMERATION-ELEMENTS>
     <fx:ENUM-ELEMENT><fx:VALUE>0</fx:VALUE><fx:SYNONYM>Park</fx:SYNONYM></fx:ENUM-ELEMENT>
     <fx:ENUM-ELEMENT><fx:VALUE>1</fx:VALUE><fx:SYNONYM>Reverse</fx:SYNONYM></fx:ENUM-ELEMENT>
     <fx:ENUM-ELEMENT><fx:VALUE>3</fx:VALUE><fx:SYNONYM>Drive</fx:SYNONYM></fx:ENUM-ELEMENT>
    </fx:ENUMERATION-ELEMENTS>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMPLEX-DATATYPE-TYPE" ID="Wheel">
    <ho:SHORT-NAME>Wheel</ho:SHORT-NAME>
    <fx:COMPLEX-DATATYPE-CLASS>STRUCTURE</fx:COMPLEX-DATATYPE-CLASS>
    <fx:MEMBERS>
     <fx:MEMBER ID="Wheel_rpm">
      <ho:SHORT-NAME>rpm</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="uint16"/>
      <fx:POSITION>0</fx:POSITION>
     </fx:MEMBER>
     <fx:MEMBER ID="Wheel_slips">
      <ho:SHORT-NAME>slips</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="bool"/>
      <fx:POSITION>1</fx:POSITION>
     </fx:MEMBER>
    </fx:MEMBERS>
   </fx:DATATYPE>
   <fx:DATATYPE xsi:type="fx:COMPLEX-DATATYPE-TYPE" ID="Dynamics">
    <ho:SHORT-NAME>Dynamics</ho:SHORT-NAME>
    <fx:COMPLEX-DATATYPE-CLASS>STRUCTURE</fx:COMPLEX-DATATYPE-CLASS>
    <fx:MEMBERS>
     <fx:MEMBER ID="Dynamics_slope">
      <ho:SHORT-NAME>slope</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="int8"/>
      <fx:POSITION>0</fx:POSITION>
     </fx:MEMBER>
     <fx:MEMBER ID="Dynamics_speed">
      <ho:SHORT-NAME>speed</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="double"/>
      <fx:POSITION>1</fx:POSITION>
     </fx:MEMBER>
     <fx:MEMBER ID="Dynamics_gear">
      <ho:SHORT-NAME>gear</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="Gear"/>
      <fx:POSITION>2</fx:POSITION>
     </fx:MEMBER>
     <fx:MEMBER ID="Dynamics_wheels">
      <ho:SHORT-NAME>wheels</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="Wheel"/>
      <fx:ARRAY-DECLARATION>
       <fx:ARRAY-DIMENSION>
        <fx:DIMENSION>1</fx:DIMENSION>
        <fx:MINIMUM-SIZE>0</fx:MINIMUM-SIZE>
        <fx:MAXIMUM-SIZE>8</fx:MAXIMUM-SIZE>
       </fx:ARRAY-DIMENSION>
      </fx:ARRAY-DECLARATION>
      <fx:POSITION>3</fx:POSITION>
     </fx:MEMBER>
     <fx:MEMBER ID="Dynamics_road">
      <ho:SHORT-NAME>road</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="string"/>
      <fx:POSITION>4</fx:POSITION>
     </fx:MEMBER>
     <fx:MEMBER ID="Dynamics_odometer">
      <ho:SHORT-NAME>odometer</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="uint64"/>
      <fx:POSITION>5</fx:POSITION>
     </fx:MEMBER>
     <fx:MEMBER ID="Dynamics_yawRate">
      <ho:SHORT-NAME>yawRate</ho:SHORT-NAME>
      <fx:DATATYPE-REF ID-REF="float"/>
      <fx:POSITION>6</fx:POSITION>
     </fx:MEMBER>
    </fx:MEMBERS>
   </fx:DATATYPE>
  </fx:DATATYPES>
 </fx:ELEMENTS>
 <fx:PROCESSING-INFORMATION>
  <fx:CODINGS>
   <fx:CODING ID="c_uint8">
    <ho:SHORT-NAME>uint8</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_UINT8" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>8</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_uint16">
    <ho:SHORT-NAME>uint16</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_UINT16" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>16</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_uint32">
    <ho:SHORT-NAME>uint32</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_UINT32" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>32</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_uint64">
    <ho:SHORT-NAME>uint64</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_UINT64" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>64</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_int8">
    <ho:SHORT-NAME>int8</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_INT8" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>8</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_int16">
    <ho:SHORT-NAME>int16</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_INT16" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>16</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_int32">
    <ho:SHORT-NAME>int32</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_INT32" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>32</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_float">
    <ho:SHORT-NAME>float</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_FLOAT32" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>32</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_double">
    <ho:SHORT-NAME>double</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_FLOAT64" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>64</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_bool">
    <ho:SHORT-NAME>bool</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_UINT8" CATEGORY="STANDARD-LENGTH-TYPE"><ho:BIT-LENGTH>8</ho:BIT-LENGTH></ho:CODED-TYPE>
   </fx:CODING>
   <fx:CODING ID="c_string">
    <ho:SHORT-NAME>string</ho:SHORT-NAME>
    <ho:CODED-TYPE ho:BASE-DATA-TYPE="A_UNICODE2STRING" CATEGORY="LEADING-LENGTH-INFO-TYPE" ENCODING="UTF-8" TERMINATION="ZERO">
     <ho:MIN-LENGTH>0</ho:MIN-LENGTH>
    </ho:CODED-TYPE>
   </fx:CODING>
  </fx:CODINGS>
 </fx:PROCESSING-INFORMATION>
</fx:FIBEX>
